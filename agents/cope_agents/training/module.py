"""The policy network as a torch module, for training. `baselines/ppo` plays it without torch."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from cope_agents.baselines.ppo.architecture import COMPUTE, EXECUTE, VALUE, Architecture
from cope_agents.baselines.ppo.states import States
from cope_agents.baselines.ppo.tokens import owners
from cope_gym.kernel.tables import Mode

_LOGIT_LIMIT = 60.0
ILLEGAL_LOGIT = -1e4  # It is never sampled, and is finite so that the softmax stays defined.


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().contiguous().numpy()


class Prediction(NamedTuple):
    logits: torch.Tensor  # [state, action]
    values: torch.Tensor  # [state]: the predicted probability of success.
    outputs: torch.Tensor  # [token, OUTPUTS]


class Network(nn.Module):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.layers = nn.ParameterDict()
        for name, shape in architecture.shapes().items():
            gain = 0.0 if name.endswith("_bias") else 0.1 if name == "out" else 1.0
            gain *= 0.5 if name.startswith("update") else 1.0
            self.layers[f"w_{name}"] = nn.Parameter(torch.randn(shape) * gain / shape[0] ** 0.5)

    def tokenize(self, states: States, mode: Mode) -> Any:
        return self.architecture.tokenize(states, mode)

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
        """Embed each process's token, pass messages, and return the outputs [token, OUTPUTS]."""
        weights, architecture = self.weights, self.architecture

        def layer(name: str, inputs: torch.Tensor) -> torch.Tensor:
            return torch.addmm(weights[f"{name}_bias"], inputs, weights[name])

        hidden = layer("embed", layer("in", self._tensor(tokens.features)).relu_())
        for k in range(architecture.rounds):
            ends = (hidden @ weights[f"send{k}"]).view(len(hidden), 2, architecture.channels)
            pool = partial(Pooled.apply, ends, weights[f"{architecture.link[0]}{k}"])
            heard = architecture.hear(pool, tokens).flatten(1)
            mixed = layer(f"mix{k}", hidden).addmm_(heard, weights[f"hear{k}"])
            hidden = layer(f"update{k}", mixed.relu_()).add_(hidden)
        return layer("out", hidden)

    def _values(self, outputs: torch.Tensor, tokens: Any, owner: torch.Tensor) -> torch.Tensor:
        total = partial(outputs.new_zeros(len(tokens.offsets) - 1).index_add, 0, owner)
        return self.architecture.values(outputs, tokens, total)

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
        floor[counts == 0, 0] = 0  # A state with no living process gets action 0 as a placeholder.
        # An action's logit is the largest among the processes that need it.
        bounded = _LOGIT_LIMIT * torch.tanh(scores / _LOGIT_LIMIT)
        logits = tensor(floor).view(-1).scatter_reduce(0, tensor(cells), bounded, "amax")
        values = self._values(outputs[:, VALUE], tokens, tensor(owner))
        return Prediction(logits.view(-1, action_count), values, outputs)


class Pooled(torch.autograd.Function):
    """Message pooling for autograd, by `pooled` and `pooled_gradient` of the module `kernels`."""

    @staticmethod
    def forward(
        ctx: Any, ends: torch.Tensor, weights: torch.Tensor, kernels: Any, *links: np.ndarray
    ) -> torch.Tensor:
        inputs = _array(ends), _array(weights), *links
        out = kernels.pooled(*inputs)
        ctx.kernels, ctx.arrays = kernels, (*inputs, out)
        return torch.from_numpy(out).to(ends.device)

    @staticmethod
    def backward(ctx: Any, d_out: Any) -> Any:
        found = ctx.kernels.pooled_gradient(*ctx.arrays, _array(d_out))
        return *(torch.from_numpy(d).to(d_out.device) for d in found), None, None, None
