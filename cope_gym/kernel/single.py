"""Wrappers through which `State` and `Episode` call the kernels for a single instance.

The functions that they wrap are compiled for use by other kernels, so Python cannot call them.
"""

import numpy as np

from cope_gym.kernel import full_observation, hidden_draws, observation, rules
from cope_gym.kernel.compiler.jit import Record, entry_point
from cope_gym.kernel.full_observation import Padding
from cope_gym.kernel.tables import Mode, Position, Problem


@entry_point
def begin(problem: Problem, position: Position) -> None:
    rules.begin(problem, position)


@entry_point
def fill_mask(problem: Problem, position: Position, mode: Mode, mask: np.ndarray) -> None:
    rules.fill_mask(problem, position, mode, mask)


@entry_point
def observe(
    problem: Problem, position: Position, mode: Mode, weight: float, out: np.ndarray
) -> None:
    observation.observe(problem, position, mode, weight, out)


@entry_point
def extend(
    problem: Problem, position: Position, mode: Mode, padding: Padding, out: np.ndarray
) -> bool:
    return full_observation.extend(problem, position, mode, padding, out)


@entry_point
def branch(
    problem: Problem, position: Position, mode: Mode, action: int, repeats: int, spare: Position
) -> tuple[bool, float, float, float]:
    """Apply an action, and return (legal, P(success), P(terminating late), P(going on)).

    `position` and `spare` become the two successor states, as in `rules.fork`.
    """
    legal, index = rules.attempt(problem, position, mode, action, repeats)
    if index == rules.NOBODY:
        return legal, 0.0, 0.0, 1.0
    success, late, unfinished = rules.fork(problem, position, index, spare)
    return legal, success, late, unfinished


@entry_point
def begin_episode(problem: Problem, position: Position, draw: np.ndarray, status: Record) -> None:
    hidden_draws.begin(problem, position, draw, status)


@entry_point
def play(
    problem: Problem,
    position: Position,
    draw: np.ndarray,
    status: Record,
    mode: Mode,
    action: int,
    repeats: int,
) -> float:
    return hidden_draws.play(problem, position, draw, status, mode, action, repeats)
