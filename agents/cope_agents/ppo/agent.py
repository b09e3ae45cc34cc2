"""The agent `ppo`."""

from collections.abc import Callable
from functools import cache
from os import PathLike

import numpy as np

from cope_agents.blocks import BlockAgent
from cope_agents.ppo.inference import forward, stack_layers
from cope_agents.ppo.network import COMPUTE, EXECUTE
from cope_agents.ppo.tokens import tokenize
from cope_agents.ppo.weights import SHIPPED, Weights, load_weights
from cope_gym import State, values


class LearnedAgent(BlockAgent):
    """Plays a policy network's most likely legal action, and sees only the observation."""

    def __init__(self, weights: Weights) -> None:
        self._weights, self._layers = weights, stack_layers(weights.arrays, weights.architecture)

    def digest(self) -> str:
        return self._weights.digest()

    def stretch(self, state: State) -> tuple[int | None, int]:
        if self._weights.decisions == "unit":
            return self.choose(state), 1
        return super().stretch(state)

    def choose(self, state: State) -> int:
        legal = state.legal_actions()
        if len(legal) == 1:
            return legal[0]
        tokens = tokenize(state.observation()[None], sum(state.shape))
        outputs = forward(self._layers, tokens)
        allowed = tokens.moves >= 0
        return int(tokens.moves[allowed][np.argmax(outputs[:, COMPUTE : EXECUTE + 1][allowed])])


@cache
def _shipped() -> Weights:
    return load_weights(SHIPPED)


def ppo(path: str | PathLike[str] | None = None, version: int = 1) -> LearnedAgent:
    """The shipped policy, or the one in `path`: a policy file, or a folder from `cope train`."""
    values.whole(version, "version", 1, 1)
    return LearnedAgent(_shipped() if path is None else load_weights(path))


POLICIES: dict[str, Callable[..., LearnedAgent]] = {"ppo": ppo}
