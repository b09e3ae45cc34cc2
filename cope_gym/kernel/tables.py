"""An instance and a state as flat arrays of records: the form that kernels work on."""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inline, kernel, wide

INFINITY = 2**30  # Later than any time allowed in an instance, and still an int32.
NO_ACTION = -1

# Offsets are unsigned, which spares each look-up Numba's test for a negative index.
PROCESS = np.dtype(
    [
        ("first_step", "u4"),
        ("first_checkpoint", "u4"),
        ("first_deadline", "u4"),
        ("length", "i4"),  # of the prefix
        ("latest", "i4"),  # the last deadline, max D
        ("last_deadline", "u4"),
        ("stride", "u4"),  # no two deadlines are closer than 2**stride
    ],
    align=True,
)

# One per action of a prefix, then one with NO_ACTION. The last four describe the prefix from
# this step on, and make `ready` a closed form.
STEP = np.dtype(
    [
        ("action", "i4"),
        ("duration", "i4"),
        ("earliest_start", "i4"),
        ("deadline", "i4"),
        ("tail", "i4"),  # total duration
        ("earliest_end", "i4"),  # forced by earliest starts
        ("window", "i4"),  # the last start that the actions' own deadlines allow
        ("start_by", "i4"),  # the last start that also meets the process's last deadline
    ],
    align=True,
)

# A distribution is a run of points in ascending time. It always ends with a point at INFINITY,
# which holds the probability of `never`.
POINT = np.dtype([("time", "i8"), ("probability", "f8"), ("at_least", "f8")], align=True)

NOW = np.dtype(
    [
        ("clock", "i8"),  # T
        ("free_at", "i8"),  # T + W
        ("started", "i8"),  # L
        ("alive", "i8"),
    ],
    align=True,
)

# One per process that is alive. Fields after `spent` repeat the tables, for speed.
LIVE = np.dtype(
    [
        ("process", "i4"),
        ("spent", "i4"),  # T_i
        ("checkpoint", "u4"),  # the next one
        ("step", "u4"),  # the next one
        ("gap", "i4"),  # computation left to the next checkpoint
        ("action", "i4"),
        ("start_by", "i4"),
        ("latest", "i4"),
    ],
    align=True,
)


class Problem(NamedTuple):
    processes: np.ndarray  # PROCESS
    steps: np.ndarray  # STEP
    checkpoints: np.ndarray  # POINT
    deadlines: np.ndarray  # POINT


DTYPES = (PROCESS, STEP, POINT, POINT)


class Position(NamedTuple):
    """The public state. The first `now.alive` entries of `live` count, in process order."""

    now: Record  # NOW
    live: np.ndarray  # LIVE


class Mode(NamedTuple):
    """The action space, Discrete(processes + actions), and what its actions mean."""

    processes: int
    actions: int
    blocks: bool  # decisions="checkpoint"


def new_position(processes: int) -> Position:
    return Position(np.zeros(1, NOW)[0], np.zeros(processes, LIVE))


@inline
def copy_position(source: Position, target: Position) -> None:
    target.now.clock = source.now.clock
    target.now.free_at = source.now.free_at
    target.now.started = source.now.started
    target.now.alive = source.now.alive
    for index in range(source.now.alive):
        target.live[index] = source.live[index]


@inline
def latest_start(step: Record, deadline: int) -> int:
    """The last time at which the prefix from `step` on can start and meet `deadline`, or < 0."""
    return min(step.window, deadline - step.tail) if step.earliest_end <= deadline else -1


@inline
def set_step(step: Record, action: int, duration: int, earliest_start: int, deadline: int) -> None:
    step.action = action
    step.duration = duration
    step.earliest_start = earliest_start
    step.deadline = deadline


@inline
def derive_deadlines(process: Record, deadlines: np.ndarray) -> None:
    """Fill in the fields that follow from `first_deadline`."""
    last, stride = wide(process.first_deadline), 30
    while deadlines[last + 1].time != INFINITY:
        while deadlines[last + 1].time - deadlines[last].time < 1 << stride:
            stride -= 1
        last += 1
    process.latest, process.last_deadline, process.stride = deadlines[last].time, last, stride


@inline
def derive_prefix(process: Record, steps: np.ndarray) -> None:
    """Close a prefix whose actions are written, and fill in its derived fields."""
    last = process.first_step + process.length
    set_step(steps[last], NO_ACTION, 0, 0, INFINITY)
    tail, earliest_end, window = 0, 0, INFINITY
    for index in range(last, process.first_step - 1, -1):
        step = steps[index]
        tail = min(tail + step.duration, INFINITY)
        earliest_end = min(max(earliest_end, step.earliest_start + tail), INFINITY)
        window = min(window, step.deadline) - step.duration
        if window < step.earliest_start:
            window = -1
        step.tail, step.earliest_end, step.window = tail, earliest_end, window
        step.start_by = latest_start(step, process.latest)


@kernel
def derive_points(points: np.ndarray) -> None:
    """Fill in `at_least` for whole distributions that lie end to end."""
    end = len(points)
    while end > 0:
        first = end - 1
        total = points[first].probability
        points[first].at_least = total
        while first > 0 and points[first - 1].time != INFINITY:
            first -= 1
            total += points[first].probability
            points[first].at_least = total
        for index in range(first, end):
            points[index].at_least /= total  # So that certainty is exactly 1.
        end = first


@kernel
def derive_processes(problem: Problem) -> None:
    for index in range(len(problem.processes)):
        derive_deadlines(problem.processes[index], problem.deadlines)
        derive_prefix(problem.processes[index], problem.steps)
