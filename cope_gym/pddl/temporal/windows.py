"""The windows in which timed literals let an action start."""

import math
from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import inline
from cope_gym.pddl.arrays import grouped, starts
from cope_gym.pddl.task import Rows, Task

TICKS = 1000  # Ticks per unit of the task's time. Happenings that interfere are one tick apart.
AT_START, OVER_ALL, AT_END = range(3)
_MOMENTS = 3
_ROUNDING = 6  # A time in ticks is rounded to so many decimals before it is rounded to a whole one.

Timeline = list[tuple[float, int]]  # The changes of one fact, as (time in ticks, literal).
INTERVAL = np.dtype([("opens", "f8"), ("closes", "f8")])


class Windows(NamedTuple):
    conditions: Rows  # [moves] Each is `_MOMENTS` * a literal's place among the timed + its moment.
    first: np.ndarray  # [conditions + 1] Each has a run of intervals, in rising order.
    intervals: np.ndarray  # INTERVAL


def tick_before(ticks: float) -> float:
    return float(math.floor(round(ticks, _ROUNDING)))


def tick_after(ticks: float) -> float:
    return float(math.ceil(round(ticks, _ROUNDING)))


def timelines(task: Task) -> dict[int, Timeline]:
    """Return each timed fact's changes in order. At equal times, the delete comes first."""
    assert task.temporal
    changes = zip(
        (task.temporal.times * TICKS).tolist(), task.temporal.literals.tolist(), strict=True
    )
    found: dict[int, Timeline] = {}
    for time, literal in sorted(set(changes), key=lambda change: (change[0], -change[1])):
        found.setdefault(literal >> 1, []).append((time, literal))
    return found


def new_windows(
    task: Task, count: int, moves: np.ndarray, literals: np.ndarray, moments: np.ndarray
) -> Windows:
    """Build the windows of `count` moves.

    Move `moves[i]` needs `literals[i]`, which only timed literals make true, at `moments[i]`.
    """
    timed, place = np.unique(literals, return_inverse=True)
    changes, initial = timelines(task), set(task.initial.tolist())
    runs = [
        _intervals(literal, (literal >> 1 in initial) != literal & 1, changes[literal >> 1], moment)
        for literal in timed.tolist()
        for moment in range(_MOMENTS)
    ]
    return Windows(
        grouped(moves, _MOMENTS * place + moments, count),
        starts(np.array([len(run) for run in runs], np.int64)),
        np.array([each for run in runs for each in run], INTERVAL),
    )


def _intervals(
    literal: int, at_first: bool, changes: Timeline, moment: int
) -> list[tuple[float, float]]:
    """Return the intervals in which a timed literal satisfies a condition at this moment.

    An invariant may use the whole interval. Other conditions must keep a tick away from each
    change.
    """
    gap, found = moment != OVER_ALL, []
    opens = -math.inf if at_first else None
    for time, change in changes:
        if opens is not None and (gap or change != literal):
            found.append((opens, tick_before(time) - gap))
            opens = None
        if opens is None and change == literal:
            opens = tick_after(time) + gap
    return found if opens is None else [*found, (opens, math.inf)]


@inline
def fit(windows: Windows, move: int, start: float, duration: float) -> tuple[float, float]:
    """The first start from `start` on that meets every window, and the last in the same windows.

    The first is infinite if there is none.
    """
    conditions, intervals = windows.conditions, windows.intervals
    place, latest = conditions.start[move], np.inf
    while place < conditions.start[move + 1]:
        condition = conditions.items[place]
        index, end = windows.first[condition], windows.first[condition + 1]
        until = 0.0 if condition % _MOMENTS == AT_START else duration
        while index < end and intervals[index].closes - until < start:
            index += 1
        if index == end:
            return np.inf, np.inf
        opens = intervals[index].opens - (duration if condition % _MOMENTS == AT_END else 0.0)
        if opens > start:
            start, place, latest = opens, conditions.start[move], np.inf
        else:
            place, latest = place + 1, min(latest, intervals[index].closes - until)
    return start, latest
