"""The agent `random`."""

import random

from cope_agents.agent import Agent
from cope_gym import Instance, State


class RandomAgent(Agent):
    """Picks uniformly among the legal actions."""

    def __init__(self) -> None:
        self._random = random.Random()

    def reset(self, instance: Instance, seed: int | None = None) -> None:
        if seed is not None:
            self._random.seed(int(seed))

    def act(self, state: State) -> int:
        return self._random.choice(state.legal_actions())
