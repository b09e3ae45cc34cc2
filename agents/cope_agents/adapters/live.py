"""The interface of an agent of the live search, and users' policies in that form."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cope_agents.adapters.choosers import Chooser, checked
from cope_agents.adapters.scaling import Scaling
from cope_agents.adapters.through import ThroughEnvironment
from cope_gym import CopeError
from cope_gym.live.observation import SIZE
from cope_gym.live.orders import ACTIONS

# A function from the searches that are still running, and the number of each one's episode, to
# their actions.
Steering = Callable[[Sequence[Any], Sequence[int]], list[Any]]


class LiveAgent:
    """An agent that steers the live search.

    Code that plays episodes calls `start`. An agent that has memory, or reads the search itself,
    overrides that method. Any other needs only `choose`, a function from observations [N, SIZE] to
    actions [N]. `weights` are the bytes of its learned weights, by which a study recognises it.
    """

    name: str | None = None  # The name of a built-in agent, without its options.
    note = ""  # What a reader of its scores should know.
    through: ThroughEnvironment | None = None  # If set, it is scored behind its own wrappers.
    needs_wrappers = False  # Whether it can play only there, and so cannot steer a bare search.

    def __init__(
        self, choose: Callable[[np.ndarray], Any] | None = None, weights: bytes | None = None
    ) -> None:
        self._choose, self.weights = choose, weights

    def __call__(self, observations: Any) -> Any:
        """Return the actions [N] for observations [N, SIZE], or the action for one observation."""
        if self._choose is None:
            raise CopeError(
                "this agent needs more than an observation to decide, so it cannot be called with "
                "one; pass it to evaluate or compare"
            )
        observations = np.asarray(observations)
        if observations.ndim not in (1, 2) or observations.shape[-1] != SIZE:
            raise CopeError(
                f"an observation of CoPE-Live-v0 has {SIZE} values; pass one or a batch of them, "
                f"not an array of shape {observations.shape}"
            )
        if observations.ndim == 1:
            return int(self._choose(observations[None])[0])
        return self._choose(observations)

    def start(self, seeds: Sequence[int]) -> Steering:
        """Begin one episode for each seed, and return the function that chooses their actions.

        Episodes are numbered by their place in `seeds`. All that the agent remembers of them lives
        in the returned function, so the agent itself can play elsewhere at the same time.
        """
        return lambda searches, _: self(observations_of(searches)).tolist()

    def held(self) -> Any:
        """Return everything that its choices depend on, which a study pickles to recognise it."""
        return self._choose


def observations_of(searches: Sequence[Any]) -> np.ndarray:
    return np.array([search.observation for search in searches])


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
