"""An upper bound on a state's value: the paper's Eq. 6 on a relaxed problem.

Each process acts as if it had its whole prefix committed and ran first, yet may be computed up to
its last deadline, and stays on after terminating late. Then no outcome changes what is best
next, and computing in order of last deadline is optimal.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel import rules
from cope_gym.kernel.jit import inner, wide
from cope_gym.kernel.tables import Position, Problem

_CELLS = 128  # Longer horizons are rounded to this many cells, always in the agent's favour.


class Scratch(NamedTuple):
    rank: np.ndarray  # [process], by last deadline
    by_rank: np.ndarray  # [rank], a place in `live` or NOBODY
    before: np.ndarray  # [cell], the least probability of failure within that time
    after: np.ndarray


def new_scratch(problem: Problem) -> Scratch:
    rank = problem.processes["latest"].argsort(kind="stable").argsort()
    return Scratch(rank, np.full(len(rank), rules.NOBODY), np.ones(_CELLS + 1), np.ones(_CELLS + 1))


@inner
def upper_bound(problem: Problem, position: Position, scratch: Scratch) -> float:
    now, before, after = position.now, scratch.before, scratch.after
    horizon = 0
    for index in range(now.alive):
        scratch.by_rank[scratch.rank[position.live[index].process]] = index
        horizon = max(horizon, position.live[index].latest - now.clock)
    cell = horizon // _CELLS + 1
    after[0], filled = 1.0, 0
    for rank in range(len(scratch.by_rank)):
        if scratch.by_rank[rank] == rules.NOBODY:
            continue
        entry = position.live[scratch.by_rank[rank]]
        scratch.by_rank[rank] = rules.NOBODY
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
            point += 1
            length = problem.checkpoints[point].time - entry.spent
    return 1 - after[filled]
