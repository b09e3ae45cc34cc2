"""Simulated annealing for schedules in which order matters, as plans have their own deadlines."""

from typing import NamedTuple

import numpy as np

from cope_agents.portfolio.schedules.moves import Draft, copy_draft, move_action, move_stretch
from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import entry_point, inner
from cope_gym.kernel.tables import Problem

_SLICE_COST = 2e-4  # as a share of the runs, so that the schedule stays short
_DELAY_COST = 1e-6  # Among equals, short slices come first and actions start early.


class Route(NamedTuple):
    """The actions that a schedule may start: the prefix of one process, the leader."""

    problem: Problem
    live: np.ndarray  # [process]: a `LIVE` record that names it
    leader: int
    shared: np.ndarray  # [process]: how many of the leader's actions its prefix begins with
    starts: np.ndarray  # [action]: in units; those at the very end never start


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


@entry_point
def anneal(route: Route, draft: Draft, trial: Draft, work: Work, moves: np.ndarray) -> float:
    """Improve `draft`, and return its cost."""
    cost = _cost(route, draft, work)
    for index in range(len(moves)):
        copy_draft(draft, trial)
        if moves[index].of_action and len(draft.wishes) > 0:
            move_action(draft, trial, moves[index])
        else:
            move_stretch(draft, trial, moves[index])
        after = _cost(route, trial, work)
        if after <= cost + moves[index].allowed:
            cost = after
            copy_draft(trial, draft)
    return cost
