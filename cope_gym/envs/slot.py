"""The attributes and methods that a single environment shares with each member of a vector."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from cope_gym.checks import values
from cope_gym.checks.errors import CopeError
from cope_gym.envs.batch import Batch
from cope_gym.instance import Instance
from cope_gym.mdp.state import State


def _fixed(name: str) -> Any:
    """Return a read-only property for an argument, which raises a clear error if it is set."""

    def refuse(self: "Slot", value: object) -> None:
        raise CopeError(f"{name} is fixed when the environment is made; make another one")

    return property(lambda self: getattr(self.batch, name), refuse)


class Slot:
    """A base class for the environment whose episode is row `_slot` of `batch`."""

    batch: Batch  # This is not public, but the project's own learners use it.
    _slot = 0

    family = _fixed("family")
    decisions = _fixed("decisions")
    reward = _fixed("reward")
    draws = _fixed("draws")
    observation = _fixed("observation")
    padding = _fixed("padding")
    top = _fixed("top")

    @property
    def strict(self) -> bool:
        return self._slot in self.batch.strict

    @strict.setter
    def strict(self, value: bool) -> None:
        strict = self.batch.strict
        (strict.add if values.flag(value, "strict") else strict.discard)(self._slot)

    @property
    def split(self) -> str:
        """The split from which instances are drawn. A change takes effect at the next reset."""
        return self.batch.split(self._slot)

    @split.setter
    def split(self, value: str) -> None:
        self.batch.set_split(self._slot, value)

    @property
    def instance(self) -> Instance:
        """The instance of the current episode, without its recorded draws."""
        require_reset(self.batch)
        return self.batch.instance(self._slot)

    @property
    def state(self) -> State:
        """A snapshot of the public state, which is what agents take."""
        require_reset(self.batch)
        return self.batch.state(self._slot)

    def action_masks(self) -> np.ndarray:
        """The legal actions as booleans, under the name that MaskablePPO calls."""
        require_reset(self.batch)
        return self.batch.allowed(self._slot)[0].view(np.bool_)

    def offered_actions(self) -> np.ndarray:
        """Return, for each action, the action of `CoPE-v0` that it stands for now."""
        require_reset(self.batch)
        return self.batch.offered(self._slot)


def require_reset(batch: Batch) -> None:
    if not batch.running:
        whom = " on all environments" if batch.size > 1 else ""
        raise ResetNeeded(f"call reset(){whom} first")
