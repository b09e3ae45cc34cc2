"""Random plans down a shared tree of actions: the generator of `routes` and `deadends`."""

from typing import NamedTuple

import numpy as np

from cope_gym.checks import values
from cope_gym.checks.limits import MAX_PROCESSES
from cope_gym.families.base import CompiledFamily
from cope_gym.kernel import rng
from cope_gym.kernel.compiler.jit import Record, inline, inner, nogil
from cope_gym.kernel.full_observation import Padding
from cope_gym.kernel.problem_batch import ProblemBatch, Sizes, problem_in
from cope_gym.kernel.tables import (
    INFINITY,
    Problem,
    derive_deadlines,
    derive_points,
    derive_prefix,
    set_step,
)

_MAX_CHILDREN = 3

# Node 0 is the root; node `k + 1` is reached by action `k`.
_NODE = np.dtype(
    [
        ("children", "i8", _MAX_CHILDREN),
        ("child_count", "i8"),
        ("duration", "i8"),
        ("earliest_start", "i8"),
        ("deadline", "i8"),
        ("reached", "i8"),  # at the earliest
    ],
    align=True,
)
_COUNTERS = np.dtype([("stream", "u8"), ("tree_size", "i8")], align=True)


class Recipe(NamedTuple):
    """Pairs are inclusive ranges. Those of probabilities are (least, width)."""

    length: tuple[int, int]  # of a prefix
    children: int  # of a node, at most
    reuse: float  # the probability of following an action that is already there
    duration: tuple[int, int]
    checkpoint_count: tuple[int, int]
    checkpoint: tuple[int, int]
    never: tuple[float, float]
    deadline_count: tuple[int, int]
    slack: tuple[int, int]  # a deadline, less the prefix's duration
    useless: tuple[float, float] = (0.0, 0.0)  # the probability of the deadline -1
    timetabled: float = 0.0


class PrefixTree(CompiledFamily):
    def __init__(self, num_processes: int, recipe: Recipe) -> None:
        count, depth = (
            values.whole(num_processes, "num_processes", 1, MAX_PROCESSES),
            recipe.length[1],
        )
        self._recipe, self.max_processes = recipe, count
        self.max_actions = sum(min(count, recipe.children**k) for k in range(1, depth + 1))
        self.room = Sizes(count, *(count * size for size in _room(recipe)))

    def padding(self) -> Padding:
        return Padding._make(size - 1 for size in _room(self._recipe))

    def fill(self, problems: ProblemBatch, slots: np.ndarray, seeds: np.ndarray) -> ProblemBatch:
        tree, streams = np.empty(self.max_actions + 1, _NODE), np.empty(1, _COUNTERS)
        _fill.unchecked(problems, slots, seeds, self.max_processes, self._recipe, tree, streams)
        return problems


def _room(recipe: Recipe) -> tuple[int, int, int]:
    """One process's steps, checkpoints and deadlines, each with its closing record."""
    deadlines = recipe.deadline_count[1] + (recipe.useless[0] > 0)
    return recipe.length[1] + 1, recipe.checkpoint_count[1] + 1, deadlines + 1


_room_in_kernel = inner(_room)


@inline
def _within(stream: Record, span: tuple[int, int]) -> int:
    return rng.between(stream, span[0], span[1])


@inner
def _grow(node: Record, parent: Record, recipe: Recipe, stream: Record) -> None:
    node.child_count, node.duration = 0, _within(stream, recipe.duration)
    node.earliest_start, node.deadline = 0, INFINITY
    # Drawn either way, so that `timetabled` changes nothing else in the instance.
    wait, margin = rng.between(stream, 0, 8), rng.between(stream, 0, 4)
    if rng.uniform(stream) < recipe.timetabled:
        node.earliest_start = parent.reached + wait
        node.deadline = node.earliest_start + node.duration + margin
    node.reached = max(parent.reached, node.earliest_start) + node.duration


@inner
def _spread(
    points: np.ndarray, count: int, low: int, high: int, mass: float, stream: Record
) -> None:
    """Share `mass` among `count` distinct times from `low` to `high`."""
    chosen, total = 0, 0.0
    for time in range(low, high + 1):  # Selection sampling, which comes out sorted.
        if rng.uniform(stream) * (high + 1 - time) < count - chosen:
            points[chosen].time = time
            points[chosen].probability = 0.1 + rng.uniform(stream)
            total += points[chosen].probability
            chosen += 1
    for index in range(count):
        points[index].probability *= mass / total


@inline
def _close(points: np.ndarray, count: int, never: float) -> None:
    points[count].time, points[count].probability = INFINITY, never
    derive_points(points[: count + 1])


@inline
def _draw_profile(points: np.ndarray, recipe: Recipe, stream: Record) -> None:
    never = recipe.never[0] + recipe.never[1] * rng.uniform(stream)
    count = _within(stream, recipe.checkpoint_count)
    _spread(points, count, recipe.checkpoint[0], recipe.checkpoint[1], 1 - never, stream)
    _close(points, count, never)


@inline
def _draw_deadline(points: np.ndarray, recipe: Recipe, duration: int, stream: Record) -> None:
    first, useless = 0, 0.0
    if recipe.useless[0] > 0:
        first, useless = 1, recipe.useless[0] + recipe.useless[1] * rng.uniform(stream)
        points[0].time, points[0].probability = -1, useless
    count = _within(stream, recipe.deadline_count)
    low, high = duration + recipe.slack[0], duration + recipe.slack[1]
    _spread(points[first:], count, low, high, 1 - useless, stream)
    _close(points, first + count, 0.0)


@inner
def _generate(problem: Problem, recipe: Recipe, tree: np.ndarray, stream: Record) -> None:
    tree[0].child_count, tree[0].reached, stream.tree_size = 0, 0, 1
    steps_each, checkpoints_each, deadlines_each = _room_in_kernel(recipe)
    for index in range(len(problem.processes)):
        process = problem.processes[index]
        process.first_step = index * steps_each
        process.first_checkpoint = index * checkpoints_each
        process.first_deadline = index * deadlines_each
        process.length = _within(stream, recipe.length)
        at, total = 0, 0
        for depth in range(process.length):
            parent = tree[at]
            count = parent.child_count
            if count == recipe.children or (count > 0 and rng.uniform(stream) < recipe.reuse):
                at = parent.children[rng.between(stream, 0, count - 1)]
            else:
                at = parent.children[count] = stream.tree_size
                parent.child_count += 1
                stream.tree_size += 1
                _grow(tree[at], parent, recipe, stream)
            node, step = tree[at], problem.steps[process.first_step + depth]
            set_step(step, at - 1, node.duration, node.earliest_start, node.deadline)
            total += node.duration
        _draw_profile(problem.checkpoints[index * checkpoints_each :], recipe, stream)
        _draw_deadline(problem.deadlines[index * deadlines_each :], recipe, total, stream)
        derive_deadlines(process, problem.deadlines)
        derive_prefix(process, problem.steps)


@nogil
def _fill(
    problems: ProblemBatch,
    slots: np.ndarray,
    seeds: np.ndarray,
    count: int,
    recipe: Recipe,
    tree: np.ndarray,
    streams: np.ndarray,
) -> None:
    for index in range(len(slots)):
        problems.counts[slots[index]] = count
        rng.seed_stream(streams[0], seeds[index])
        _generate(problem_in(problems, slots[index]), recipe, tree, streams[0])
