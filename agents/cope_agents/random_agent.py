"""The agent `random`."""

import copy
import random
from typing import Self

import numpy as np

from cope_agents.agent import CompiledAgent, check_seed
from cope_gym import Instance, State
from cope_gym.episode import Episode
from cope_gym.kernel import luck, rules
from cope_gym.kernel.jit import Record, direct, wide
from cope_gym.kernel.tables import Mode, Position, Problem

_WORDS = 256  # For one call of the kernel.


@direct
def _play(
    problem: Problem,
    position: Position,
    drawn: np.ndarray,
    status: Record,
    mode: Mode,
    mask: np.ndarray,
    words: np.ndarray,
) -> bool:
    """Use 32-bit words as `random.choice` does, until they or the episode end. True if it did."""
    count = 0
    for at in range(len(words)):
        if position.now.alive == 0:
            return True
        if count == 0:
            for action in range(len(mask)):
                mask[action] = 0
            rules.fill_mask(problem, position, mode, mask)
            for action in range(len(mask)):
                count += mask[action]
        bits = 1
        while count >> bits:
            bits += 1
        rank = wide(words[at]) >> (32 - bits)
        if rank < count:
            action, count = -1, 0
            while rank >= 0:
                action += 1
                rank -= mask[action]
            luck.play(problem, position, drawn, status, mode, action, wide(1))
    return False


class RandomAgent(CompiledAgent):
    """Picks uniformly among the legal actions."""

    def __init__(self) -> None:
        self._random = random.Random()

    def reset(self, instance: Instance, seed: int | None = None) -> None:
        if seed is not None:
            self._random.seed(check_seed(seed))

    def act(self, state: State) -> int:
        return self._random.choice(state.legal_actions())

    def play_out(self, episode: Episode) -> None:
        mask, over = np.empty(sum(episode.state.shape), np.int8), False
        while not over:
            words = np.frombuffer(self._random.randbytes(4 * _WORDS), "<u4").astype(np.uint32)
            over = episode.run(_play, mask, words)

    def __copy__(self) -> Self:
        return copy.deepcopy(self)
