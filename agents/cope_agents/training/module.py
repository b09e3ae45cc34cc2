"""Both versions of the network as torch modules."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from cope_agents.ppo import messages
from cope_agents.ppo.network import COMPUTE, EXECUTE, VALUE, reads_patterns
from cope_agents.ppo.states import States
from cope_agents.ppo.tokens import owners, tokenize
from cope_agents.ppo.v1 import messages as messages_v1
from cope_agents.ppo.v1.tokens import tokenize_states
from cope_agents.ppo.weights import Architecture
from cope_gym.kernel.tables import Mode

_LOGIT_LIMIT = 60.0
ILLEGAL_LOGIT = -1e4  # Never sampled, yet small enough to normalise in float32.


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().contiguous().numpy()


class Prediction(NamedTuple):
    logits: torch.Tensor  # [state, action]
    values: torch.Tensor  # [state], the probability of success
    outputs: torch.Tensor  # [token, OUTPUTS]


class Network(nn.Module, ABC):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.layers = nn.ParameterDict()
        for name, shape in architecture.shapes().items():
            gain = 0.0 if name.endswith("_bias") else 0.1 if name == "out" else 1.0
            gain *= 0.5 if name.startswith("update") else 1.0
            self.layers[f"w_{name}"] = nn.Parameter(torch.randn(shape) * gain / shape[0] ** 0.5)

    @abstractmethod
    def tokenize(self, states: States, mode: Mode) -> Any: ...

    @abstractmethod
    def _hear(self, k: int, ends: torch.Tensor, tokens: Any) -> torch.Tensor:
        """The pooled messages of round `k`."""

    @abstractmethod
    def _values(self, outputs: torch.Tensor, tokens: Any, owner: torch.Tensor) -> torch.Tensor: ...

    @property
    def weights(self) -> dict[str, nn.Parameter]:
        return {name.removeprefix("w_"): tensor for name, tensor in self.layers.items()}

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: _array(tensor).copy() for name, tensor in self.weights.items()}

    def set_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        for name, tensor in self.weights.items():
            tensor.data.copy_(torch.from_numpy(arrays[name]))

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array).to(self.layers["w_out"].device)

    def _token_outputs(self, tokens: Any) -> torch.Tensor:
        weights = self.weights

        def layer(name: str, inputs: torch.Tensor) -> torch.Tensor:
            return torch.addmm(weights[f"{name}_bias"], inputs, weights[name])

        hidden = layer("embed", layer("in", self._tensor(tokens.features)).relu_())
        for k in range(self.architecture.rounds):
            ends = (hidden @ weights[f"send{k}"]).view(len(hidden), 2, self.architecture.channels)
            heard = self._hear(k, ends, tokens).flatten(1)
            mixed = layer(f"mix{k}", hidden).addmm_(heard, weights[f"hear{k}"])
            hidden = layer(f"update{k}", mixed.relu_()).add_(hidden)
        return layer("out", hidden)

    def values(self, tokens: Any) -> torch.Tensor:
        owner = self._tensor(owners(tokens.offsets))
        return self._values(self._token_outputs(tokens)[:, VALUE], tokens, owner)

    def forward(self, tokens: Any, action_count: int) -> Prediction:
        outputs, tensor = self._token_outputs(tokens), self._tensor
        counts, owner = np.diff(tokens.offsets), owners(tokens.offsets)
        allowed = np.flatnonzero(tokens.moves >= 0)
        cells = (owner[:, None] * action_count + tokens.moves).ravel()[allowed]
        scores = outputs[:, COMPUTE : EXECUTE + 1].reshape(-1).index_select(0, tensor(allowed))
        floor = np.full((len(counts), action_count), ILLEGAL_LOGIT, np.float32)
        floor[counts == 0, 0] = 0  # The action that stands in when nobody is alive.
        # An action's logit is the largest among the processes that need it.
        bounded = _LOGIT_LIMIT * torch.tanh(scores / _LOGIT_LIMIT)
        logits = tensor(floor).view(-1).scatter_reduce(0, tensor(cells), bounded, "amax")
        values = self._values(outputs[:, VALUE], tokens, tensor(owner))
        return Prediction(logits.view(-1, action_count), values, outputs)


class Pooled(torch.autograd.Function):
    """`pooled` and `pooled_gradient` of either version's `messages`."""

    @staticmethod
    def forward(
        ctx: Any, kernels: Any, ends: torch.Tensor, weights: torch.Tensor, *links: np.ndarray
    ) -> torch.Tensor:
        inputs = _array(ends), _array(weights), *links
        out = kernels.pooled(*inputs)
        ctx.kernels, ctx.arrays = kernels, (*inputs, out)
        return torch.from_numpy(out).to(ends.device)

    @staticmethod
    def backward(ctx: Any, d_out: Any) -> Any:
        found = ctx.kernels.pooled_gradient(*ctx.arrays, _array(d_out))
        return None, *(torch.from_numpy(d).to(d_out.device) for d in found), None, None


def _sum_by_state(parts: torch.Tensor, tokens: Any, owner: torch.Tensor) -> torch.Tensor:
    return parts.new_zeros(len(tokens.offsets) - 1).index_add(0, owner, parts)


class NetworkV1(Network):
    def tokenize(self, states: States, mode: Mode) -> Any:
        return tokenize_states(*states, mode)

    def _hear(self, k: int, ends: torch.Tensor, tokens: Any) -> torch.Tensor:
        bias = self.layers[f"w_level{k}"]
        heard = Pooled.apply(messages_v1, ends, bias, tokens.paths, tokens.offsets)
        return heard.log1p()  # Keeps the sums over large crowds in range.

    def _values(self, outputs: torch.Tensor, tokens: Any, owner: torch.Tensor) -> torch.Tensor:
        counts = np.maximum(np.diff(tokens.offsets), 1).astype(np.float32)
        return _sum_by_state(outputs, tokens, owner) / self._tensor(counts)


class NetworkV2(Network):
    def tokenize(self, states: States, mode: Mode) -> Any:
        return tokenize(states, mode, reads_patterns(self.layers["w_in"]))

    def _hear(self, k: int, ends: torch.Tensor, tokens: Any) -> torch.Tensor:
        weights = self.layers[f"w_edge{k}"]
        return Pooled.apply(messages, ends, weights, tokens.partners, tokens.edges)

    def _values(self, outputs: torch.Tensor, tokens: Any, owner: torch.Tensor) -> torch.Tensor:
        """As `network.state_values`."""
        parts = self._tensor(tokens.hazards) * nn.functional.softplus(outputs)
        return -torch.expm1(-_sum_by_state(parts, tokens, owner))


def new_network(architecture: Architecture) -> Network:
    return (NetworkV1 if architecture.version == 1 else NetworkV2)(architecture)
