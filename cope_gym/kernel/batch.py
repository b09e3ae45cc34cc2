"""Starting and stepping the episodes of a batch. A single environment is a batch of one."""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel import hidden_draws, rules
from cope_gym.kernel.compiler.jit import entry_point, inline, inner, nogil, prefetch
from cope_gym.kernel.full_observation import Padding, extend
from cope_gym.kernel.observation import observe
from cope_gym.kernel.problem_batch import ProblemBatch, problem_in
from cope_gym.kernel.rng import between
from cope_gym.kernel.tables import Mode, Position, Problem, copy_position

START = -1  # In place of an action: start a new episode.
LOOK = -2  # In place of an action: only observe.


class Episodes(NamedTuple):
    now: np.ndarray  # [slot] NOW
    live: np.ndarray  # [slot, process] LIVE
    draws: np.ndarray  # [slot, process] DRAW
    status: np.ndarray  # [slot] EPISODE


class Results(NamedTuple):
    """What a step returns, one row per slot. Masks come in zeroed."""

    observations: np.ndarray
    masks: np.ndarray
    rewards: np.ndarray
    done: np.ndarray
    success: np.ndarray
    illegal: np.ndarray


@entry_point
def draw_seeds(
    status: np.ndarray,
    slots: np.ndarray,
    splits: np.ndarray,
    recorded: bool,
    seeds: np.ndarray,
    picks: np.ndarray,
) -> None:
    """For each slot, a seed within `splits[slot]` and, if `recorded`, a pick among its draws."""
    for index in range(len(slots)):
        slot = slots[index]
        seeds[index] = between(status[slot], splits[slot, 0], splits[slot, 1] - 1)
        if recorded:
            picks[index] = between(status[slot], 0, 2**52)


@nogil
def begin_many(problems: ProblemBatch, episodes: Episodes, slots: np.ndarray) -> None:
    for index in range(len(slots)):
        slot = slots[index]
        position = Position(episodes.now[slot], episodes.live[slot])
        hidden_draws.begin(
            problem_in(problems, slot), position, episodes.draws[slot], episodes.status[slot]
        )


@inner
def _advance(
    problems: ProblemBatch,
    episodes: Episodes,
    mode: Mode,
    slot: int,
    action: int,
    observation: np.ndarray,
    mask: np.ndarray,
) -> tuple[float, bool, bool, bool]:
    problem, status = problem_in(problems, slot), episodes.status[slot]
    position = Position(episodes.now[slot], episodes.live[slot])
    reward = 0.0
    if action >= 0:
        reward = hidden_draws.play(problem, position, episodes.draws[slot], status, mode, action, 1)
    elif action == START:
        hidden_draws.begin(problem, position, episodes.draws[slot], status)
    for column in range(len(observation)):  # Here, so that the rows are written while in cache.
        observation[column] = 0
    observe(problem, position, mode, status.weight, observation)
    rules.fill_mask(problem, position, mode, mask)
    over = position.now.alive == 0
    return reward, over and action >= 0, over and status.sampled_success, status.illegal


@entry_point
def advance_one(
    problems: ProblemBatch,
    episodes: Episodes,
    mode: Mode,
    action: int,
    observation: np.ndarray,
    mask: np.ndarray,
) -> tuple[float, bool, bool, bool]:
    """Returns (reward, done, success, illegal)."""
    return _advance(problems, episodes, mode, 0, action, observation, mask)


@inline
def fetch_ahead(problems: ProblemBatch, episodes: Episodes, soon: int, later: int) -> None:
    """Thousands of episodes overflow the CPU's cache. With 4,096, this saves an eighth."""
    for index in range(0, episodes.now[later].alive, 2):
        prefetch(episodes.live[later], index)
    for index in range(episodes.now[soon].alive):
        entry = episodes.live[soon, index]
        prefetch(problems.processes[soon], entry.process)
        prefetch(problems.steps[soon], entry.step)
        prefetch(problems.steps[soon], entry.step + 2)


@nogil
def advance_many(
    problems: ProblemBatch,
    episodes: Episodes,
    mode: Mode,
    slots: np.ndarray,
    actions: np.ndarray,
    out: Results,
) -> None:
    """Play `actions[slot]` in each of `slots`."""
    for index in range(len(slots)):
        slot = slots[index]
        if index + 2 < len(slots):
            fetch_ahead(problems, episodes, slots[index + 1], slots[index + 2])
        out.rewards[slot], out.done[slot], out.success[slot], out.illegal[slot] = _advance(
            problems, episodes, mode, slot, actions[slot], out.observations[slot], out.masks[slot]
        )


@nogil
def extend_many(
    problems: ProblemBatch,
    episodes: Episodes,
    mode: Mode,
    padding: Padding,
    slots: np.ndarray,
    observations: np.ndarray,
) -> int:
    """Make summaries full observations. Returns a slot for which `padding` is too small, or -1."""
    for index in range(len(slots)):
        slot = slots[index]
        position = Position(episodes.now[slot], episodes.live[slot])
        if not extend(problem_in(problems, slot), position, mode, padding, observations[slot]):
            return slot
    return -1


@entry_point
def fill_masks(
    problems: ProblemBatch, episodes: Episodes, mode: Mode, first: int, masks: np.ndarray
) -> None:
    """The masks of the slots from `first` on."""
    for slot in range(first, first + len(masks)):
        position = Position(episodes.now[slot], episodes.live[slot])
        rules.fill_mask(problem_in(problems, slot), position, mode, masks[slot - first])


@entry_point
def snapshot(
    problems: ProblemBatch, episodes: Episodes, slot: int, packed: Problem, out: Position
) -> float:
    """Copy a slot's position, for the same instance with other offsets. Returns its weight."""
    copy_position(Position(episodes.now[slot], episodes.live[slot]), out)
    for index in range(out.now.alive):
        entry = out.live[index]
        old, new = problems.processes[slot, entry.process], packed.processes[entry.process]
        entry.step += new.first_step - old.first_step
        entry.checkpoint += new.first_checkpoint - old.first_checkpoint
    return episodes.status[slot].weight
