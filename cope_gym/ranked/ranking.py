"""Which processes the ranked view shows, and in what order."""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel import rules
from cope_gym.kernel.chances import same_chances
from cope_gym.kernel.compiler.jit import Record, inline, wide
from cope_gym.kernel.tables import Position, Problem

TINY = 1e-100  # In place of a chance of 0, which would be divided by.
_TIE = 1e-9

# One for each living process. Both figures suppose that its whole prefix is committed now.
PROMISE = np.dtype(
    [
        ("chance", "f8"),  # of success, if it is computed from now on
        ("rate", "f8"),  # the most chance for each unit that it is expected to use
    ]
)

# One for each place of the view.
PLACE = np.dtype(
    [
        ("index", "u8"),  # in `position.live`
        ("key", "f8"),
        ("left", "i8"),  # actions of the prefix
        ("delayed", "f8"),  # its chance after the delay that was last looked at
    ]
)


class Scratch(NamedTuple):
    promises: np.ndarray  # [process] PROMISE
    places: np.ndarray  # [top + 1] PLACE


def new_scratch(processes: int, top: int) -> Scratch:
    return Scratch(np.empty(processes, PROMISE), np.empty(top + 1, PLACE))


@inline
def chance(problem: Problem, entry: Record, start: int, ready: int) -> tuple[float, float]:
    """The chance and the rate, if computing begins at `start` and the prefix is over at `ready`."""
    checkpoints, process = problem.checkpoints, problem.processes[entry.process]
    point, met = wide(entry.checkpoint), wide(process.first_deadline)
    total, used, best, best_used = 0.0, 0.0, 0.0, 1.0
    last, finish = start, start + entry.gap
    while max(finish, ready) <= entry.latest:
        met = rules.first_met_near(problem.deadlines, process, met, max(finish, ready))
        here = checkpoints[np.uint64(point)]
        total += here.probability * problem.deadlines[np.uint64(met)].at_least
        used += here.at_least * (finish - last)
        if total * best_used > best * used:
            best, best_used = total, used
        point += 1
        last, finish = finish, start + checkpoints[np.uint64(point)].time - entry.spent
    return total / max(checkpoints[entry.checkpoint].at_least, 1e-300), best / best_used


@inline
def rank(problem: Problem, position: Position, scratch: Scratch) -> int:
    """Fill in every promise, and the places. Returns how many places are taken."""
    now, places, count = position.now, scratch.places, 0
    total = rate = 0.0
    for index in range(now.alive):
        entry = position.live[index]
        if index == 0 or not same_chances(problem, entry, position.live[index - 1]):
            ready = rules.ready_at(problem.steps[entry.step], now.free_at)
            total, rate = chance(problem, entry, now.clock, ready)
            total, rate = max(total, TINY), max(rate, TINY)
        scratch.promises[index].chance, scratch.promises[index].rate = total, rate
        key, left, at = total * rate, problem.processes[entry.process].length - now.started, count
        while at > 0:
            before = places[np.uint64(at - 1)]
            if key <= before.key * (1 + (_TIE if left >= before.left else -_TIE)):
                break
            places[np.uint64(at)] = before
            at -= 1
        place = places[np.uint64(at)]
        place.index, place.key, place.left = index, key, left
        count = min(count + 1, len(places) - 1)
    return count
