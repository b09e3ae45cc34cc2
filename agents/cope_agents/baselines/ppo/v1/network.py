"""The network of `cope-policy/1` as an `Architecture`. `architecture.py` explains each member."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import MappingProxyType

import numpy as np

from cope_agents.baselines.ppo.architecture import Architecture, Arrays, Rater, Tensor
from cope_agents.baselines.ppo.states import States
from cope_agents.baselines.ppo.v1 import messages
from cope_agents.baselines.ppo.v1.features import FEATURES
from cope_agents.baselines.ppo.v1.inference import rate, stack_layers
from cope_agents.baselines.ppo.v1.tokens import Tokens, tokenize, tokenize_states
from cope_gym.kernel.tables import Mode


class SummaryArchitecture(Architecture):
    version, observation, shipped = 1, "summary", Path(__file__).with_name("policy.npz")
    inputs, tokens, link, batches_per_file = FEATURES, Tokens, ("level", messages.LEVELS), 50
    settings = MappingProxyType(
        {"learning_rate": 2e-3, "entropy": 0.003, "batch": 1024, "patterns": False}
    )

    def tokenize(self, states: States, mode: Mode) -> Tokens:
        return tokenize_states(states, mode)

    def tokenize_observations(self, batch: np.ndarray, actions: int) -> tuple[Tokens, np.ndarray]:
        tokens = tokenize(batch, actions)
        return tokens, tokens.weights

    def rater(self, arrays: Arrays) -> Rater:
        return partial(rate, stack_layers(arrays, self.rounds))

    def hear(self, pool: Callable[..., Tensor], tokens: Tokens) -> Tensor:
        # The logarithm keeps the sums in range when there are many processes.
        return pool(messages, tokens.paths, tokens.offsets).log1p()

    def values(self, outputs: Tensor, tokens: Tokens, total: Callable[[Tensor], Tensor]) -> Tensor:
        return total(outputs) / outputs.new_tensor(np.maximum(np.diff(tokens.offsets), 1))
