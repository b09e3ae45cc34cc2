"""The network's inputs for one process.

All are ratios, so the unit of time does not matter, and none depends on a name. A change here
changes what stored policies mean, and so needs a new policy format.
"""

import math
from typing import NamedTuple

import numpy as np

from cope_agents.ppo.ranking import LEVELS, NEVER_COMMIT, chance
from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import Record, inline, inner, wide
from cope_gym.kernel.tables import Position, Problem

FEATURES = 104
_CHECKPOINTS = 4
_DELAYS = np.array([0, 1, 2, 3, 5]) / 8  # Exact in binary, so that scaled times compare alike.


class Scales(NamedTuple):
    """What a state's features are relative to."""

    time: float  # the horizon, or all the computation that is left if that is less
    horizon: float
    chance: float  # the largest
    rate: float
    value: float  # of the best greedy schedule
    spent: float  # on the processes that are alive
    longest: float  # prefix


@inline
def measure(position: Position, ranked: np.ndarray, subtrees: np.ndarray) -> Scales:
    work = horizon = most = value = spent = longest = 0.0
    for i in range(len(ranked)):
        own = ranked[i]
        work, horizon = work + own.last_length, max(horizon, own.latest - position.now.clock)
        most, spent, longest = max(most, own.chance), spent + own.spent, max(longest, own.left)
        value = max(value, 1 - subtrees[subtrees[i, 1].leader, 1].acting_failure)
    rate = max(ranked[0].rate, 1e-200)
    return Scales(min(work, horizon), horizon, most, rate, max(value, most), spent, longest)


@inner
def _put(row: np.ndarray, at: int, found: tuple[float, float, float, float]) -> int:
    for k in range(4):
        row[at + k] = 3 * (min(max(found[k], -1.0), 2.0) - 0.4)
    return at + 4


@inline
def _write_state(now: Record, count: int, scales: Scales, row: np.ndarray) -> int:
    past = now.clock + scales.horizon
    wait, crowd = (now.free_at - now.clock) / scales.time, math.log(count) / 3
    at = _put(row, wide(0), (wait, crowd, math.sqrt(scales.chance), scales.time / scales.horizon))
    lost, started = (now.clock - scales.spent) / past, now.started / (now.started + 4)
    return _put(row, at, (2 * now.clock / past, 2 * lost, started, scales.value))


@inline
def _write_profile(
    problem: Problem, now: Record, own: Record, scales: Scales, row: np.ndarray, at: int
) -> int:
    unit, share = 1 / scales.time, own.chance / scales.chance
    at = _put(
        row,
        at,
        (math.sqrt(own.chance), share, own.rate / scales.rate, own.best_chance / own.chance),
    )
    lengths = own.best_length, own.best_mean_length, own.last_length, own.mean_length
    at = _put(
        row,
        at,
        (2 * lengths[0] * unit, 3 * lengths[1] * unit, lengths[2] * unit, 2 * lengths[3] * unit),
    )
    point, met = own.checkpoint, own.met
    for _ in range(_CHECKPOINTS):
        length = problem.checkpoints[point].time - own.spent
        if length > own.last_length:
            at = _put(row, at, (0.0, 0.0, 0.0, 0.0))
            continue
        met = rules.first_met(problem.deadlines, met, now.clock + length)
        mass = problem.checkpoints[point].probability * own.given
        gain = mass * problem.deadlines[met].at_least
        at = _put(
            row,
            at,
            (math.sqrt(length * unit), mass, gain / own.chance, gain / length / scales.rate),
        )
        point += 1
    return at


@inline
def _write_prefix(
    problem: Problem, now: Record, own: Record, scales: Scales, row: np.ndarray, at: int
) -> int:
    unit, step, first = 1 / scales.time, problem.steps[own.step], problem.deadlines[own.met]
    ready, room = rules.ready_at(step, now.free_at), own.latest - now.clock
    at = _put(
        row,
        at,
        (
            (ready - now.clock) * unit,
            (step.start_by - now.clock) * unit,
            math.sqrt((first.time - ready) * unit),
            math.sqrt((first.time - now.clock - own.gap) * unit),
        ),
    )
    at = _put(
        row,
        at,
        (
            first.at_least,
            first.probability / max(first.at_least, 1e-300),
            room * unit,
            8 * (scales.horizon - room) * unit,
        ),
    )
    return _put(
        row,
        at,
        (
            own.left / (own.left + 4),
            (scales.longest - own.left) / 4,
            own.spent / (own.spent + own.last_length),
            4 * own.spent / (now.clock + scales.horizon),
        ),
    )


@inline
def _write_tree(
    now: Record,
    own: Record,
    trees: np.ndarray,
    subtrees: np.ndarray,
    scales: Scales,
    row: np.ndarray,
    at: int,
) -> int:
    for level in range(LEVELS):
        tree = trees[level]
        head = subtrees[tree.leader, level]
        at = _put(
            row,
            at,
            (
                (tree.free_at - now.clock) / scales.time,
                1 / head.size,
                head.total / subtrees[0, 0].total,
                tree.delay / scales.time,
            ),
        )
        at = _put(
            row,
            at,
            (
                tree.waiting / own.chance,
                tree.acting / own.chance,
                (1 - head.waiting_failure) / scales.value,
                (1 - head.acting_failure) / scales.value,
            ),
        )
    return at


@inline
def _write_delays(
    problem: Problem,
    now: Record,
    own: Record,
    trees: np.ndarray,
    scales: Scales,
    row: np.ndarray,
    at: int,
) -> int:
    """What is left of the chance if others compute first, under each commitment."""

    def left(level: int, start: float, commit_by: float) -> float:
        tree = trees[level]
        return chance(problem, own, tree.depth, tree.free_at, start, commit_by) / own.chance

    for delay in _DELAYS:
        start = now.clock + delay * scales.time
        soon = start + scales.time / 16 * (delay == 0)
        waiting = left(0, start, NEVER_COMMIT), left(1, start, NEVER_COMMIT)
        at = _put(
            row, at, (waiting[0], waiting[1], left(0, start, start + own.gap), left(0, start, soon))
        )
    quarter = scales.time / 4
    late = (
        left(0, now.clock + quarter, 0.0),
        left(0, now.clock + 2 * quarter, 0.0),
        left(0, now.clock + 3 * quarter, 0.0),
    )
    _put(row, at + 4, (late[0], late[1], late[2], left(2, float(now.clock), NEVER_COMMIT)))
    return at


@inner
def _first_success(problem: Problem, now: Record, own: Record, tree: Record) -> float:
    """At the next checkpoint, once committed to the subtree."""
    start = max(now.clock + own.gap, tree.free_at)
    ready = rules.ready_at(problem.steps[own.step + tree.depth], start)
    met = rules.first_met(problem.deadlines, own.met, ready)
    mass = problem.checkpoints[own.checkpoint].probability * own.given
    return mass * problem.deadlines[met].at_least


@inline
def write_process(
    problem: Problem,
    now: Record,
    ranked: np.ndarray,
    subtrees: np.ndarray,
    i: int,
    scales: Scales,
    row: np.ndarray,
) -> None:
    own, trees = ranked[i], subtrees[i]
    at = _write_state(now, len(ranked), scales, row)
    at = _write_profile(problem, now, own, scales, row, at)
    at = _write_prefix(problem, now, own, scales, row, at)
    at = _write_tree(now, own, trees, subtrees, scales, row, at)
    at = _write_delays(problem, now, own, trees, scales, row, at)
    none = _first_success(problem, now, own, trees[0]) / scales.chance
    one = _first_success(problem, now, own, trees[1]) / scales.chance
    two = _first_success(problem, now, own, trees[2]) / scales.chance
    _put(row, at, (none, one, two, i / (i + 4)))
