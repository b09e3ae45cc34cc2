"""From full observations back to tables and positions on which the rules play as before."""

import numpy as np

from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import Record, entry_point, inline, inner, wide
from cope_gym.kernel.full_observation import (
    ACTION_SIZE,
    DEADLINE,
    DURATION,
    EARLIEST_START,
    FOOTER,
    FOOTER_SIZE,
    MISSED,
    NEVER,
    SCALE,
    SPENT,
    Padding,
    row_of,
    row_start_in_kernel,
)
from cope_gym.kernel.observation import HEADER, HEADER_SIZE
from cope_gym.kernel.problem_batch import ProblemBatch, problem_in
from cope_gym.kernel.tables import (
    INFINITY,
    NO_ACTION,
    Mode,
    Position,
    Problem,
    derive_deadlines,
    derive_points,
    derive_prefix,
    set_step,
)


@inline
def _whole(share: float, of: float) -> int:
    return wide(np.float64(share) * of + 0.5)


@inline
def _read_points(
    times: np.ndarray,
    probabilities: np.ndarray,
    origin: int,
    horizon: int,
    rest: float,
    points: np.ndarray,
) -> int:
    """Write the points and their closing one, which gets `rest`. Returns how many that makes."""
    count, time = 0, origin
    while count < len(times) and times[count] > 0:
        time = max(origin + _whole(times[count], horizon), time + 1)
        points[count].time, points[count].probability = time, probabilities[count]
        count += 1
    points[count].time, points[count].probability = INFINITY, rest
    return count + 1


@inline
def _read_prefix(
    prefix: np.ndarray, actions: np.ndarray, now: Record, horizon: int, steps: np.ndarray
) -> int:
    """Write the steps, with blank ones for those started. Returns the prefix's length."""
    for depth in range(now.started):
        set_step(steps[depth], NO_ACTION, 0, 0, INFINITY)
    for depth in range(now.started, len(prefix)):
        action = _whole(prefix[depth - now.started], len(actions) // ACTION_SIZE) - 1
        if action == NO_ACTION:
            return depth
        row = actions[action * ACTION_SIZE :]
        wait, limit = _whole(row[EARLIEST_START], horizon), _whole(row[DEADLINE], horizon)
        set_step(
            steps[depth],
            action,
            _whole(row[DURATION], horizon),
            now.clock + wait if wait else 0,
            now.clock + limit if limit < horizon else INFINITY,
        )
    return len(prefix)


@inner
def _decode(
    observation: np.ndarray, mode: Mode, padding: Padding, problem: Problem, position: Position
) -> None:
    header = observation[:HEADER_SIZE].view(HEADER)[0]
    footer = observation[len(observation) - FOOTER_SIZE :].view(FOOTER)[0]
    horizon, now = _whole(1 / max(np.float64(header.unit), 1 / SCALE), 1), position.now
    now.clock = _whole(footer.clock, SCALE)
    now.free_at = now.clock + _whole(header.wait, horizon)
    now.started = min(_whole(footer.started, SCALE), padding.prefix)
    actions = observation[row_start_in_kernel(mode, padding, mode.processes) :][
        : mode.actions * ACTION_SIZE
    ]
    checkpoints = deadlines = 0
    for index in range(mode.processes):
        process, row = problem.processes[index], row_of(observation, mode, padding, index)
        out = len(row.deadlines) == 0 or row.deadlines[0] == 0
        spent = position.live[index].spent = _whole(row.scalars[SPENT], now.clock)
        process.first_step = index * (padding.prefix + 1)
        steps = problem.steps[process.first_step :]
        process.length = _read_prefix(row.prefix, actions, now, horizon, steps)

        process.first_checkpoint, points = checkpoints, problem.checkpoints[checkpoints:]
        never = 1.0 if out else row.scalars[NEVER]
        checkpoints += _read_points(
            row.lengths, row.length_probabilities, spent, horizon, never, points
        )

        process.first_deadline = deadlines
        if out or row.scalars[MISSED] > 0:
            point = problem.deadlines[deadlines]
            point.time, point.probability = -1, 1.0 if out else row.scalars[MISSED]
            deadlines += 1
        points = problem.deadlines[deadlines:]
        deadlines += _read_points(
            row.deadlines, row.deadline_probabilities, now.clock, horizon, 0.0, points
        )
        derive_deadlines(process, problem.deadlines)
        derive_prefix(process, problem.steps)
    derive_points(problem.checkpoints[:checkpoints])
    derive_points(problem.deadlines[:deadlines])
    rules.resume(problem, position)


@entry_point
def decode_many(
    observations: np.ndarray,
    mode: Mode,
    padding: Padding,
    problems: ProblemBatch,
    now: np.ndarray,
    live: np.ndarray,
) -> None:
    """Safe for any values in [0, 1]."""
    for slot in range(len(observations)):
        problems.counts[slot] = mode.processes
        position = Position(now[slot], live[slot])
        _decode(observations[slot], mode, padding, problem_in(problems, slot), position)
