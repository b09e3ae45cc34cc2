"""Entry points for one instance on its own, as `State` and `Episode` call them."""

import numpy as np

from cope_gym.kernel import full_observation, luck, observation, rules
from cope_gym.kernel.full_observation import Padding
from cope_gym.kernel.jit import Record, direct
from cope_gym.kernel.tables import Mode, Position, Problem


@direct
def begin(problem: Problem, position: Position) -> None:
    rules.begin(problem, position)


@direct
def fill_mask(problem: Problem, position: Position, mode: Mode, mask: np.ndarray) -> None:
    rules.fill_mask(problem, position, mode, mask)


@direct
def observe(
    problem: Problem, position: Position, mode: Mode, weight: float, out: np.ndarray
) -> None:
    observation.observe(problem, position, mode, weight, out)


@direct
def extend(
    problem: Problem, position: Position, mode: Mode, padding: Padding, out: np.ndarray
) -> bool:
    return full_observation.extend(problem, position, mode, padding, out)


@direct
def branch(
    problem: Problem, position: Position, mode: Mode, action: int, repeats: int, spare: Position
) -> tuple[bool, float, float, float]:
    """Play an action. Returns whether it was legal, and the probabilities of `rules.fork`."""
    legal, index = rules.attempt(problem, position, mode, action, repeats)
    if index == rules.NOBODY:
        return legal, 0.0, 0.0, 1.0
    success, late, unfinished = rules.fork(problem, position, index, spare)
    return legal, success, late, unfinished


@direct
def begin_episode(problem: Problem, position: Position, drawn: np.ndarray, status: Record) -> None:
    luck.begin(problem, position, drawn, status)


@direct
def play(
    problem: Problem,
    position: Position,
    drawn: np.ndarray,
    status: Record,
    mode: Mode,
    action: int,
    repeats: int,
) -> float:
    return luck.play(problem, position, drawn, status, mode, action, repeats)
