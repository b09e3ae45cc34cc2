"""A user's policy, apart from any environment: observations and masks in, choices out."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from cope_agents.adapters.randomness import private_randomness
from cope_gym import CopeError
from cope_gym.checks.errors import quote


class Chooser(ABC):
    deterministic: bool  # whether its choices are said to depend on nothing but what it is shown
    stock = False  # whether all of its code is a library's, so that this needs no check
    recurrent = False  # whether it remembers the earlier observations of an episode
    masked = True  # whether it looks at the masks
    heeds_info = False  # whether its masks may have come from the info, and not `action_masks()`
    spaces: tuple[Any, Any] | None = None  # of observations and actions, if it knows them

    def __init__(self) -> None:
        self._random = np.random.default_rng(0)

    @abstractmethod
    def choose(self, observations: Any, masks: Any, episodes: Sequence[int]) -> Any:
        """A choice for each row. `episodes` says which episode each belongs to."""

    @abstractmethod
    def held(self) -> Any:
        """All that its choices depend on."""

    def weights(self) -> bytes | None:
        return None

    def begin(self, count: int, seed: int | None) -> None:
        """Called before `count` episodes that are played side by side."""
        if seed is not None:
            self._random = np.random.default_rng(seed)

    def forget(self, episodes: np.ndarray) -> None:  # noqa: B027
        """These start anew."""

    def fork(self) -> Self:
        """One that can be used beside this one, also in another thread."""
        twin = copy.copy(self)
        twin._random = copy.deepcopy(self._random)
        return twin

    def _next_seed(self) -> int:
        return int(self._random.integers(2**63))


class Function(Chooser):
    heeds_info = True

    def __init__(self, function: Callable[..., Any], deterministic: bool) -> None:
        super().__init__()
        self._function, self.deterministic = function, deterministic

    def choose(self, observations: Any, masks: Any, episodes: Sequence[int]) -> Any:
        with private_randomness(self._next_seed()):
            answer = self._function(observations, masks)
        return answer.detach().cpu() if hasattr(answer, "detach") else answer

    def held(self) -> Any:
        return self._function, self.deterministic


def checked(answer: Any, count: int, choices: int) -> np.ndarray:
    """The answer as `count` integers below `choices`."""
    try:
        actions = np.asarray(answer)
    except (TypeError, ValueError):
        actions = np.asarray(None)
    if actions.dtype.kind not in "iu" or actions.size != count:
        found = (
            quote(answer) if actions.dtype.hasobject else f"{actions.dtype}{list(actions.shape)}"
        )
        raise CopeError(f"the policy must return an integer action for each row, not {found}")
    outside = actions[(actions < 0) | (actions >= choices)]
    if outside.size:
        raise CopeError(f"action {outside[0]} is outside the action space, 0 to {choices - 1}")
    return actions.ravel().astype(np.int64)
