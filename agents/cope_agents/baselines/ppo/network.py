"""The network of `cope-policy/2`, which reads whole states, and its forward pass in NumPy.

Two layers embed each process's token (see `tokens.py`). Residual rounds of message passing (see
`messages.py`) follow, and a linear layer gives each token's outputs (see `architecture.py`).
"""

from collections.abc import Callable, Sized
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from cope_agents.baselines.ppo import messages
from cope_agents.baselines.ppo.architecture import VALUE, Architecture, Arrays, Rater, Tensor
from cope_agents.baselines.ppo.features import FEATURES
from cope_agents.baselines.ppo.partners import EDGE_FEATURES
from cope_agents.baselines.ppo.patterns import PATTERNS
from cope_agents.baselines.ppo.states import States, states_of
from cope_agents.baselines.ppo.tokens import Tokens, owners, tokenize
from cope_gym import State
from cope_gym.kernel.tables import Mode
from cope_gym.mdp.layout import decode


@dataclass(frozen=True)
class FullArchitecture(Architecture):
    patterns: bool = False  # whether tokens also have the features of `patterns.py`

    version, observation, shipped = 2, "full", Path(__file__).with_name("policy.npz")
    tokens, link, batches_per_file = Tokens, ("edge", EDGE_FEATURES), 8
    starts_common_actions = learns_hindsight = searchable = True

    @property
    def inputs(self) -> int:
        return FEATURES + PATTERNS * self.patterns

    def tokenize(self, states: States, mode: Mode) -> Tokens:
        return tokenize(states, mode, self.patterns)

    def tokenize_observations(self, batch: np.ndarray, actions: int) -> tuple[Tokens, np.ndarray]:
        problems, now, live, weights, mode = decode(batch)
        states = States(problems, np.arange(len(now), dtype=np.int64), now, live)
        return self.tokenize(states, mode), weights.astype(np.float32)

    def rater(self, arrays: Arrays) -> Rater:
        return partial(self._rate, arrays)

    def _rate(self, arrays: Arrays, state: State) -> tuple[np.ndarray, np.ndarray]:
        tokens = self.tokenize(states_of(state), state.mode)
        return tokens.moves, forward(arrays, tokens)

    def hear(self, pool: Callable[..., Tensor], tokens: Tokens) -> Tensor:
        return pool(messages, tokens.partners, tokens.edges)

    def values(self, outputs: Tensor, tokens: Tokens, total: Callable[[Tensor], Tensor]) -> Tensor:
        """Do as `state_values`, in torch."""
        from torch.nn.functional import softplus

        return -(-total(outputs.new_tensor(tokens.hazards) * softplus(outputs))).expm1()


def reads_patterns(first_layer: Sized) -> bool:
    return len(first_layer) > FEATURES


def forward(arrays: Arrays, tokens: Tokens) -> np.ndarray:
    """Return the network's outputs, shaped [token, OUTPUTS]."""

    def layer(name: str, inputs: np.ndarray) -> np.ndarray:
        out = inputs @ arrays[name]
        out += arrays[f"{name}_bias"]
        return out

    count, channels = len(tokens.moves), arrays["edge0"].shape[1]
    hidden = layer("embed", np.maximum(layer("in", tokens.features), 0))
    for k in range(sum(name.startswith("send") for name in arrays)):
        ends = (hidden @ arrays[f"send{k}"]).reshape(count, 2, channels)
        heard = messages.pooled(ends, arrays[f"edge{k}"], tokens.partners, tokens.edges)
        mixed = layer(f"mix{k}", hidden)
        mixed += heard.reshape(count, messages.POOLS * channels) @ arrays[f"hear{k}"]
        hidden += layer(f"update{k}", np.maximum(mixed, 0))
    return layer("out", hidden)


def state_values(outputs: np.ndarray, tokens: Tokens) -> np.ndarray:
    """Return each state's probability of success, 1 - exp(-sum(hazard * softplus(output))).

    A token's hazard is -log(1 - chance), so its output says how much of that chance it will
    realise.
    """
    parts = tokens.hazards * np.logaddexp(0, outputs[:, VALUE])
    return -np.expm1(-np.bincount(owners(tokens.offsets), parts, len(tokens.offsets) - 1))
