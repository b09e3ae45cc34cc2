"""What the shown processes can still yield if one of them is computed first.

Each keeps the chance that it would have with the processor to itself afterwards, so these are
bounds that the model gives, and not the value of any policy.
"""

import math
from typing import NamedTuple

import numpy as np

from cope_gym.kernel import rules
from cope_gym.kernel.chances import same_chances
from cope_gym.kernel.compiler.jit import Record, inline
from cope_gym.kernel.tables import INFINITY, NO_ACTION, Position, Problem
from cope_gym.ranked.ranking import Scratch, promise


class Prospects(NamedTuple):
    """The probability that some shown process could succeed, after the one has been computed.

    That is for a `step` to its next checkpoint, or for its whole `turn`. Meanwhile either no
    action starts (`waiting`), or its next one does (`acting`).
    """

    step_waiting: float
    step_acting: float
    turn_waiting: float
    turn_acting: float
    own: float  # its own chance, after a step of waiting
    gain: float  # what acting during the step adds to the chances of those that survive it


@inline
def after(clock: int, units: float) -> int:
    """Deadlines are whole, so rounding up changes no comparison, whatever the unit of time."""
    return clock + math.ceil(units * (1 - 1e-12))


@inline
def delayed(problem: Problem, entry: Record, done: int, free_at: int, start: int) -> float:
    """The chance if computing, and the prefix but for `done` actions, wait until `start`."""
    step, begin = problem.steps[np.uint64(entry.step + done)], max(start, free_at)
    return promise(problem, entry, step, start, begin, begin)[0]


@inline
def prospects(
    problem: Problem, position: Position, scratch: Scratch, count: int, k: int
) -> Prospects:
    now, index = position.now, scratch.places[k].index
    entry, promised = position.live[index], scratch.promises[index]
    step, acts = problem.steps[entry.step], entry.action != NO_ACTION
    clock, free_at, end = now.clock, now.free_at, rules.end_of(step, now.free_at)
    finish, turn = clock + entry.gap, after(clock, promised.turn)
    own = promise(problem, entry, step, clock, free_at, finish)[0]
    rest = problem.steps[np.uint64(entry.step + acts)]
    own_acting = promise(problem, entry, rest, clock, end, finish)[0]
    # The probabilities that all fail.
    step_waiting, step_acting, turn_acting = 1 - own, 1 - own_acting, 1 - promised.chance
    turn_waiting = 1 - promise(problem, entry, step, clock, free_at, INFINITY)[0]
    gain, last, last_acting = own_acting - own, -1, False
    soon = late = soon_acting = late_acting = 0.0
    for j in range(count):
        if j == k:
            continue
        other = position.live[scratch.places[j].index]
        if last < 0 or not same_chances(problem, other, position.live[scratch.places[last].index]):
            soon = delayed(problem, other, 0, free_at, finish)
            late = soon if turn == finish else delayed(problem, other, 0, free_at, turn)
            last, last_acting = j, False
        step_waiting, turn_waiting = step_waiting * (1 - soon), turn_waiting * (1 - late)
        if acts and other.action == entry.action:
            if not last_acting:
                soon_acting = delayed(problem, other, 1, end, finish)
                late_acting, last_acting = delayed(problem, other, 1, end, turn), True
            step_acting *= 1 - soon_acting
            turn_acting *= 1 - late_acting
            gain += soon_acting - soon
    return Prospects(
        1 - step_waiting, 1 - step_acting, 1 - turn_waiting, 1 - turn_acting, own, gain
    )
