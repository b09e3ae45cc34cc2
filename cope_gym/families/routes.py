"""Routes down a shared tree of long actions, where committing early is costly."""

import numpy as np

from cope_gym import values
from cope_gym.families.base import CompiledFamily
from cope_gym.kernel import rng
from cope_gym.kernel.jit import Record, direct, inner
from cope_gym.kernel.shelf import Shelf, Sizes, problem_in
from cope_gym.kernel.tables import (
    INFINITY,
    Problem,
    derive_deadlines,
    derive_points,
    derive_prefix,
    set_step,
)
from cope_gym.limits import MAX_PROCESSES

_DEPTH = 4
_FAN_OUT = 3
_POINTS = 5  # At most four times, and the closing point.

# Node 0 is the root; node `k + 1` is reached by action `k`.
_NODE = np.dtype(
    [
        ("children", "i8", _FAN_OUT),
        ("child_count", "i8"),
        ("duration", "i8"),
        ("earliest_start", "i8"),
        ("deadline", "i8"),
        ("reached", "i8"),  # at the earliest
    ],
    align=True,
)
_TALLY = np.dtype([("stream", "u8"), ("tree_size", "i8")], align=True)


class Routes(CompiledFamily):
    """`timetabled` is the share of actions that leave at a set time, like a train."""

    name = "routes"

    def __init__(self, num_processes: int = 8, timetabled: float = 0.0) -> None:
        count = values.whole(num_processes, "num_processes", 1, MAX_PROCESSES)
        self.timetabled = values.real(timetabled, "timetabled", 0, 1)
        self.max_processes = count
        self.max_actions = sum(min(count, _FAN_OUT**depth) for depth in range(1, _DEPTH + 1))
        self.room = Sizes(count, count * (_DEPTH + 1), count * _POINTS, count * _POINTS)

    def fill(self, shelf: Shelf, slots: np.ndarray, seeds: np.ndarray) -> Shelf:
        tree, streams = np.empty(self.max_actions + 1, _NODE), np.empty(1, _TALLY)
        _fill.call(shelf, slots, seeds, self.max_processes, self.timetabled, tree, streams)
        return shelf


@inner
def _grow(node: Record, parent: Record, timetabled: float, stream: Record) -> None:
    node.child_count, node.duration = 0, rng.between(stream, 4, 14)
    node.earliest_start, node.deadline = 0, INFINITY
    # Drawn either way, so that `timetabled` changes nothing else in the instance.
    wait, margin = rng.between(stream, 0, 8), rng.between(stream, 0, 4)
    if rng.uniform(stream) < timetabled:
        node.earliest_start = parent.reached + wait
        node.deadline = node.earliest_start + node.duration + margin
    node.reached = max(parent.reached, node.earliest_start) + node.duration


@inner
def _distribution(points: np.ndarray, low: int, high: int, never: float, stream: Record) -> None:
    """Write two to four distinct times from `low` to `high`."""
    count = rng.between(stream, 2, _POINTS - 1)
    chosen, total = 0, 0.0
    for time in range(low, high + 1):  # Selection sampling, which comes out sorted.
        if rng.uniform(stream) * (high + 1 - time) < count - chosen:
            points[chosen].time = time
            points[chosen].probability = 0.1 + rng.uniform(stream)
            total += points[chosen].probability
            chosen += 1
    for index in range(count):
        points[index].probability *= (1 - never) / total
    points[count].time, points[count].probability = INFINITY, never
    derive_points(points[: count + 1])


@inner
def _generate(problem: Problem, timetabled: float, tree: np.ndarray, stream: Record) -> None:
    tree[0].child_count, tree[0].reached, stream.tree_size = 0, 0, 1
    for index in range(len(problem.processes)):
        process = problem.processes[index]
        process.first_step = index * (_DEPTH + 1)
        process.first_checkpoint = process.first_deadline = index * _POINTS
        process.length = rng.between(stream, 1, _DEPTH)
        at, total = 0, 0
        for depth in range(process.length):
            parent = tree[at]
            count = parent.child_count
            if count == _FAN_OUT or (count > 0 and rng.uniform(stream) < 0.55):
                at = parent.children[rng.between(stream, 0, count - 1)]
            else:
                at = parent.children[count] = stream.tree_size
                parent.child_count += 1
                stream.tree_size += 1
                _grow(tree[at], parent, timetabled, stream)
            node, step = tree[at], problem.steps[process.first_step + depth]
            set_step(step, at - 1, node.duration, node.earliest_start, node.deadline)
            total += node.duration
        never = 0.3 + 0.5 * rng.uniform(stream)
        _distribution(problem.checkpoints[index * _POINTS :], 2, 24, never, stream)
        deadlines = problem.deadlines[index * _POINTS :]
        _distribution(deadlines, total - 4, total + 21, 0.0, stream)
        derive_deadlines(process, problem.deadlines)
        derive_prefix(process, problem.steps)


@direct
def _fill(
    shelf: Shelf,
    slots: np.ndarray,
    seeds: np.ndarray,
    count: int,
    timetabled: float,
    tree: np.ndarray,
    streams: np.ndarray,
) -> None:
    for index in range(len(slots)):
        shelf.counts[slots[index]] = count
        rng.seed_stream(streams[0], seeds[index])
        _generate(problem_in(shelf, slots[index]), timetabled, tree, streams[0])
