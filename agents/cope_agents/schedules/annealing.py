"""Simulated annealing for schedules in which order matters, as plans have their own deadlines."""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import Record, entry_point, inner
from cope_gym.kernel.tables import Problem

_SLICE_COST = 2e-4  # as a share of the runs, so that the schedule stays short
_DELAY_COST = 1e-6  # Among equals, short slices come first and actions start early.
_CHANCES = {
    "of_action": 0.2,  # Otherwise a stretch of ticks is moved.
    "from_edge": 0.6,  # The stretch begins a slice,
    "whole": 0.4,  # and is all of it.
    "stays": 0.25,
    "to_edge": 0.6,  # It goes between two slices.
    "joins": 0.4,  # It goes to the process that is there.
    "carries": 0.6,  # The actions keep their places among the slices.
}


class Route(NamedTuple):
    """The actions that a schedule may start: the prefix of one process, the leader."""

    problem: Problem
    live: np.ndarray  # [process]: a `LIVE` record that names it
    leader: int
    shared: np.ndarray  # [process]: how many of the leader's actions its prefix begins with
    starts: np.ndarray  # [action]: in units; those at the very end never start


class Draft(NamedTuple):
    owners: np.ndarray  # [core, tick]: the process
    wishes: np.ndarray  # [action]: the tick from which it may start, or `ticks` for never


class Work(NamedTuple):
    clocks: np.ndarray  # [tick]: its start, in units, and then the last one's end
    needs: np.ndarray  # [process, run]
    weights: np.ndarray  # [run]: they add up to 1
    solved: np.ndarray  # [budget, need]
    independent: bool  # Take no notice of which times were in one run.
    timely: np.ndarray  # [process, tick of its own]: the chance of a plan that is found then
    spent: np.ndarray  # [process]
    fails: np.ndarray  # [need]
    left: np.ndarray  # [run]


def random_moves(
    generator: np.random.Generator, count: int, draft: Draft, processes: int, heat: float
) -> np.ndarray:
    """Records for `anneal`. `allowed` is how much a move may add to the cost, and falls to 0."""
    cores, ticks = draft.owners.shape
    ranges = {"core": cores, "first": ticks, "place": ticks, "choice": 2**30}
    fields: dict[str, np.ndarray] = {
        n: generator.integers(top, size=count) for n, top in ranges.items()
    }
    fields |= {name: generator.random(count) < chance for name, chance in _CHANCES.items()}
    fields["length"] = (ticks ** (generator.random(count) ** 2)).astype(np.int64)
    fields["process"] = generator.integers(-processes, processes, count)  # below 0: the same
    cooling = np.linspace(1, -0.3, count).clip(0) ** 3
    fields["allowed"] = heat * cooling * generator.exponential(size=count)
    moves = np.zeros(count, np.dtype([(n, f.dtype) for n, f in fields.items()], align=True))
    for name, field in fields.items():
        moves[name] = field
    return moves


@inner
def _settle(route: Route, wishes: np.ndarray, clocks: np.ndarray) -> None:
    """Each action starts as soon as it is wished for, and can."""
    first, free_at = route.problem.processes[route.leader].first_step, 0
    for action in range(len(wishes)):
        step = route.problem.steps[first + action]
        free_at = rules.end_of(step, max(free_at, clocks[wishes[action]]))
        route.starts[action] = min(free_at - step.duration, clocks[len(clocks) - 1])


@entry_point
def settle(route: Route, wishes: np.ndarray, clocks: np.ndarray) -> None:
    _settle(route, wishes, clocks)


@inner
def _chance(route: Route, process: int, clock: int) -> float:
    """That a plan which is found at `clock` is in time."""
    problem, started, free_at = route.problem, 0, clock
    while started < len(route.starts) and route.starts[started] < clock:
        step = problem.steps[problem.processes[route.leader].first_step + started]
        free_at = max(rules.end_of(step, route.starts[started]), clock)
        started += 1
    if started > route.shared[process]:
        return 0.0
    ready = rules.ready_at(problem.steps[problem.processes[process].first_step + started], free_at)
    return rules.timeliness(problem, route.live[process], ready)


@entry_point
def fill_chances(route: Route, processes: np.ndarray, clocks: np.ndarray, out: np.ndarray) -> None:
    for index in range(len(out)):
        out[index] = _chance(route, processes[index], clocks[index])


@inner
def _cost(route: Route, draft: Draft, work: Work) -> float:
    """The share of runs that fail, and a little for each slice."""
    (cores, ticks), cost, apart = draft.owners.shape, 0.0, 1.0
    _settle(route, draft.wishes, work.clocks)
    for action in range(len(route.starts)):
        cost += _DELAY_COST * route.starts[action] / work.clocks[ticks]
    for process in range(len(work.spent)):
        work.spent[process] = 0
    for tick in range(ticks):
        for core in range(cores):
            owner = draft.owners[core, tick]
            work.timely[owner, work.spent[owner]] = _chance(route, owner, work.clocks[tick + 1])
            work.spent[owner] += 1
            if tick > 0 and draft.owners[core, tick - 1] != owner:
                cost += _SLICE_COST + _DELAY_COST * tick / ticks
    for run in range(len(work.left)):
        work.left[run] = work.weights[run]
    for process in range(len(work.spent)):
        if work.spent[process] == 0:
            continue
        for need in range(len(work.fails)):
            work.fails[need] = 1.0
        work.timely[process, work.spent[process]] = 0.0
        for budget in range(1, work.spent[process] + 1):  # Summed by parts, as few terms differ.
            drop = work.timely[process, budget - 1] - work.timely[process, budget]
            if drop != 0:
                for need in range(len(work.fails)):
                    work.fails[need] -= drop * work.solved[budget, need]
        if work.independent:
            mean = 0.0
            for run in range(len(work.left)):
                mean += work.weights[run] * work.fails[np.uint64(work.needs[process, run])]
            apart *= mean
        else:
            for run in range(len(work.left)):
                work.left[run] *= work.fails[np.uint64(work.needs[process, run])]
    for run in range(len(work.left)):
        cost += work.left[run] * apart
    return cost


@inner
def _copy(source: Draft, target: Draft) -> None:
    for core in range(len(source.owners)):
        for tick in range(source.owners.shape[1]):
            target.owners[core, tick] = source.owners[core, tick]
    for action in range(len(source.wishes)):
        target.wishes[action] = source.wishes[action]


@inner
def _slice_at(row: np.ndarray, tick: int) -> tuple[int, int]:
    """The first tick of the slice that holds `tick`, and its length."""
    first = last = tick
    while first > 0 and row[first - 1] == row[tick]:
        first -= 1
    while last < len(row) and row[last] == row[tick]:
        last += 1
    return first, last - first


@inner
def _move_action(old: Draft, new: Draft, move: Record) -> None:
    """To the start of a slice, or by a length. It pushes along those that are in its way."""
    action, row = move.choice % len(old.wishes), old.owners[move.core]
    wish = old.wishes[action] + (move.length if move.first < move.place else -move.length)
    wish = _slice_at(row, move.place)[0] if move.to_edge else min(max(wish, 0), len(row))
    for other in range(len(old.wishes)):
        if other == action or (other < action) == (old.wishes[other] > wish):
            new.wishes[other] = wish


@inner
def _move_stretch(old: Draft, new: Draft, move: Record) -> None:
    """Cut some ticks out of a core, and put them in elsewhere, perhaps for another process."""
    row = old.owners[move.core]
    first, length = move.first, min(move.length, len(row) - move.first)
    if move.from_edge:
        first, whole = _slice_at(row, first)
        length = whole if move.whole else min(whole, move.length)
    place = first if move.stays else _slice_at(row, move.place)[0] if move.to_edge else move.place
    place = max(place - length, first) if place > first else place  # once they are cut out
    owner = row[move.place] if move.joins else move.process
    for tick in range(len(row)):
        if place <= tick < place + length:
            process = row[first + tick - place] if owner < 0 else owner
        else:
            rest = tick - length * (tick >= place)
            process = row[rest + length * (rest >= first)]
        for other in range(len(old.owners)):  # It cannot run on two cores, so they swap.
            if old.owners[other, tick] == process:
                new.owners[other, tick] = row[tick]
        new.owners[move.core, tick] = process
    if move.carries:
        for action in range(len(old.wishes)):
            wish = old.wishes[action] - min(max(old.wishes[action] - first, 0), length)
            new.wishes[action] = wish + length * (wish + move.choice % 2 > place)


@entry_point
def anneal(route: Route, draft: Draft, trial: Draft, work: Work, moves: np.ndarray) -> float:
    """Improve `draft`, and return its cost."""
    cost = _cost(route, draft, work)
    for index in range(len(moves)):
        _copy(draft, trial)
        if moves[index].of_action and len(draft.wishes) > 0:
            _move_action(draft, trial, moves[index])
        else:
            _move_stretch(draft, trial, moves[index])
        after = _cost(route, trial, work)
        if after <= cost + moves[index].allowed:
            cost = after
            _copy(trial, draft)
    return cost
