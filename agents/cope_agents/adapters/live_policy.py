"""A user's model or function as an agent of the live search."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cope_agents.adapters.choosers import Chooser, checked
from cope_agents.adapters.live import LiveAgent, Steering, observations_of
from cope_agents.adapters.scaling import Scaling
from cope_agents.adapters.through import ThroughEnvironment
from cope_gym.live.observation import SIZE
from cope_gym.live.orders import ACTIONS


def has_live_spaces(observations: Any, actions: Any) -> bool:
    return (observations.shape, getattr(actions, "n", None)) == ((SIZE,), ACTIONS)


class LivePolicy(LiveAgent):
    """A user's model or function. It may be recurrent, and it may explore."""

    def __init__(
        self,
        chooser: Chooser,
        scaling: Scaling,
        through: ThroughEnvironment | None = None,
        needs_wrappers: bool = False,
    ) -> None:
        self._chooser, self.scaling, self.needs_wrappers = chooser, scaling, needs_wrappers
        self.through, self.note = through, through.note if through else ""
        weights, memoryless = chooser.weights(), not (needs_wrappers or chooser.recurrent)
        super().__init__(
            self._at_once if memoryless else None, weights and weights + scaling.content()
        )

    def start(self, seeds: Sequence[int]) -> Steering:
        if self.through and self.needs_wrappers:
            self.through.refuse()
        chooser = self._chooser.fork()
        chooser.begin(len(seeds), seeds[0])
        return lambda searches, episodes: self._ask(
            chooser, observations_of(searches), episodes
        ).tolist()

    def held(self) -> Any:
        own = self._chooser.held(), self.scaling.content()
        return (*own, self.through.env_copy) if self.through else own

    def _at_once(self, observations: np.ndarray) -> np.ndarray:
        return self._ask(self._chooser, observations, range(len(observations)))

    def _ask(self, chooser: Chooser, seen: np.ndarray, episodes: Sequence[int]) -> np.ndarray:
        masks = np.ones((len(seen), ACTIONS), np.bool_)
        return checked(chooser.choose(self.scaling(seen), masks, episodes), *masks.shape)
