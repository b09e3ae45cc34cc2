"""The interface of an agent of the live search."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cope_gym import CopeError
from cope_gym.live.observation import SIZE

if TYPE_CHECKING:  # It is slow to import, and `cope plan` does not need it.
    from cope_agents.adapters.through import ThroughEnvironment

# A function from the searches that are still running, and the number of each one's episode, to
# their actions. An agent that reads the search may give a `search.Choice` in place of an action.
Steering = Callable[[Sequence[Any], Sequence[int]], list[Any]]


class LiveAgent:
    """An agent that steers the live search.

    Code that plays episodes calls `start`. An agent that has memory, or reads the search itself,
    overrides that method. Any other needs only `choose`, a function from observations [N, SIZE] to
    actions [N]. `weights` are the bytes of its learned weights, by which a study recognises it.
    """

    name: str | None = None  # The name of a built-in agent, without its options.
    note = ""  # What a reader of its scores should know.
    through: "ThroughEnvironment | None" = None  # If set, it is scored behind its own wrappers.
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

    def rehearse(self, search: Any) -> None:
        """Load any compiled code before a real clock starts, by deciding for a made-up search."""

    def held(self) -> Any:
        """Return everything that its choices depend on, which a study pickles to recognise it."""
        return self._choose


def observations_of(searches: Sequence[Any]) -> np.ndarray:
    return np.array([search.observation for search in searches])
