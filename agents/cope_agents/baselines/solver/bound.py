"""Two upper bounds on a state's probability of success, with which the solver prunes.

`exclusion_bound` keeps the conflict between actions, but lets every process have all the time.
`schedule_bound` keeps the competition for time, but lets every process execute its own prefix. Both
judge a process's timeliness as if it were computed first.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import Record, inline, inner, wide
from cope_gym.kernel.tables import Position, Problem

_CELLS = 128  # A longer horizon is divided into this many cells, with optimistic rounding.
# A bound that needs more work than this is given as 1, so that the search can pause often enough.
_MOST_WORK = 20_000_000


class BoundScratch(NamedTuple):
    order: np.ndarray  # [rank]: the processes, sorted by last deadline
    places: np.ndarray  # [process]: its index in `live`, or NOBODY
    # [1 + action]: the factor by which executing it could multiply the probability of failure
    factors: np.ndarray
    # two rows [cell] of the table: the least probability of failure by that time
    failures: np.ndarray


def new_scratch(problem: Problem) -> BoundScratch:
    return BoundScratch(
        problem.processes["latest"].argsort(kind="stable").astype(np.int64),
        np.full(len(problem.processes), rules.NOBODY, np.int64),
        np.ones(int(problem.steps["action"].max()) + 2),
        np.ones(2 * _CELLS + 2),
    )


@inline
def _first_met_back(deadlines: np.ndarray, first: int, point: int, ready: int) -> int:
    while point > first and deadlines[np.uint64(point - 1)].time >= ready:
        point -= 1
    return point


@inline
def _failure_alone(problem: Problem, now: Record, entry: Record) -> tuple[float, float, int]:
    """Evaluate one process as if no other were computed.

    Returns its probability of failure if no further action is executed, the smallest factor by
    which executing its whole prefix multiplies that from any checkpoint on, and the work done.
    """
    step, process = problem.steps[entry.step], problem.processes[entry.process]
    start, end = now.clock - entry.spent, wide(entry.checkpoint)
    while start + problem.checkpoints[np.uint64(end)].time <= entry.latest:
        end += 1
    first, ready = wide(process.first_deadline), rules.ready_at(step, now.free_at)
    met_waiting = met_acting = wide(process.last_deadline) + 1
    given = problem.checkpoints[entry.checkpoint].at_least
    waiting = acting = problem.checkpoints[np.uint64(end)].at_least
    factor = 1.0
    for point in range(end - 1, entry.checkpoint - 1, -1):
        checkpoint = problem.checkpoints[np.uint64(point)]
        finish, mass = start + checkpoint.time, checkpoint.at_least
        mass -= problem.checkpoints[np.uint64(point + 1)].at_least
        late = rules.ready_at(step, max(finish, now.free_at))
        met_waiting = _first_met_back(problem.deadlines, first, met_waiting, late)
        met_acting = _first_met_back(problem.deadlines, first, met_acting, max(finish, ready))
        waiting += mass * (1 - problem.deadlines[np.uint64(met_waiting)].at_least)
        acting += mass * (1 - problem.deadlines[np.uint64(met_acting)].at_least)
        if acting < factor * waiting:
            factor = acting / waiting
    return waiting / given, factor, end - entry.checkpoint + process.last_deadline - first


@inner
def exclusion_bound(
    problem: Problem, position: Position, concurrent: bool, factors: np.ndarray
) -> tuple[float, int]:
    """Return (bound, work done) if time is not shared, but only one next action can be executed."""
    failure, least, work = 1.0, 1.0, 0
    for index in range(position.now.alive):
        factors[position.live[index].action + 1] = 1.0
    for index in range(position.now.alive):
        entry = position.live[index]
        own, factor, more = _failure_alone(problem, position.now, entry)
        factors[entry.action + 1] *= factor
        failure, least, work = failure * own, min(least, factors[entry.action + 1]), work + more
        if work > _MOST_WORK:
            return 1.0, work
    return 1 - failure * (least if concurrent else 1.0), work


@inner
def schedule_bound(
    problem: Problem, position: Position, scratch: BoundScratch
) -> tuple[float, int]:
    """Return (bound, work done) from the dynamic programme of Eq. 6 on a relaxed problem.

    In it, each process has its whole prefix committed, may be computed up to its last deadline, and
    stays alive after terminating late. Then no outcome changes what is best next, and computing in
    order of last deadline is optimal.
    """
    now, before, after = position.now, scratch.failures, scratch.failures[_CELLS + 1 :]
    horizon, work = 0, len(scratch.order)
    for index in range(now.alive):
        scratch.places[position.live[index].process] = index
        horizon = max(horizon, position.live[index].latest - now.clock)
    cell = horizon // _CELLS + 1
    after[0], filled = 1.0, 0
    for rank in range(len(scratch.order)):
        index = scratch.places[scratch.order[rank]]
        scratch.places[scratch.order[rank]] = rules.NOBODY
        if index == rules.NOBODY or work > _MOST_WORK:
            continue
        entry = position.live[index]
        room = entry.latest - now.clock
        last = room // cell
        for time in range(filled + 1, last + 1):
            after[time] = after[filled]
        filled = last
        for time in range(last + 1):
            before[time] = after[time]
        ready = rules.ready_at(problem.steps[entry.step], now.free_at)
        met = wide(problem.processes[entry.process].first_deadline)
        point, failure, length = wide(entry.checkpoint), 1.0, wide(entry.gap)
        while length <= room:
            met = rules.first_met(problem.deadlines, met, max(ready, now.clock + length))
            hazard = 1 - rules.survival_at(problem.checkpoints, point)
            failure *= 1 - hazard * problem.deadlines[met].at_least
            shift = np.uint64(length if cell == 1 else length // cell)
            for start in range(np.uint64(last + 1) - shift):
                end = np.uint64(start) + shift
                after[end] = min(after[end], before[np.uint64(start)] * failure)
            point, work = point + 1, work + last // 4 + 1
            length = problem.checkpoints[point].time - entry.spent
    return 1.0 if work > _MOST_WORK else 1 - after[filled], work
