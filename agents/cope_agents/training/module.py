"""The network as a torch module."""

from typing import Any

import numpy as np
import torch
from torch import nn

from cope_agents.ppo import messages
from cope_agents.ppo.network import COMPUTE, EXECUTE, VALUE, Architecture
from cope_agents.ppo.tokens import Tokens

_LOGIT_LIMIT = 60.0
ILLEGAL_LOGIT = -1e4  # Never sampled, yet small enough to normalise in float32.


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().contiguous().numpy()


class Pooled(torch.autograd.Function):
    """`messages.pool`, with its gradient."""

    @staticmethod
    def forward(
        ctx: Any, ends: torch.Tensor, bias: torch.Tensor, paths: np.ndarray, offsets: np.ndarray
    ) -> torch.Tensor:
        inputs = _array(ends), _array(bias), paths, offsets
        out = np.zeros((len(ends), messages.POOLS, ends.shape[2]), np.float32)
        messages.pool(*inputs, out)
        ctx.arrays = *inputs, out
        return torch.from_numpy(out).to(ends.device)

    @staticmethod
    def backward(ctx: Any, d_out: Any) -> Any:
        d_ends, d_bias = np.zeros_like(ctx.arrays[0]), np.zeros_like(ctx.arrays[1])
        arguments = [*ctx.arrays, _array(d_out), d_ends, d_bias, d_bias[0].copy()]
        messages.pool_gradient(*arguments)
        return *(torch.from_numpy(d).to(d_out.device) for d in (d_ends, d_bias)), None, None


class Network(nn.Module):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.layers = nn.ParameterDict()
        for name, shape in architecture.shapes().items():
            gain = 0.0 if name.endswith("_bias") else 0.1 if name == "out" else 1.0
            gain *= 0.5 if name.startswith("update") else 1.0
            self.layers[f"w_{name}"] = nn.Parameter(torch.randn(shape) * gain / shape[0] ** 0.5)

    @property
    def weights(self) -> dict[str, nn.Parameter]:
        return {name.removeprefix("w_"): tensor for name, tensor in self.layers.items()}

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: _array(tensor).copy() for name, tensor in self.weights.items()}

    def set_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        for name, tensor in self.weights.items():
            tensor.data.copy_(torch.from_numpy(arrays[name]))

    def _token_outputs(self, features: torch.Tensor, tokens: Tokens) -> torch.Tensor:
        weights = self.weights

        def layer(name: str, inputs: torch.Tensor) -> torch.Tensor:
            return torch.addmm(weights[f"{name}_bias"], inputs, weights[name])

        hidden = layer("embed", layer("in", features).relu())
        for k in range(self.architecture.rounds):
            ends = (hidden @ weights[f"send{k}"]).view(len(hidden), 2, self.architecture.channels)
            heard = Pooled.apply(ends, weights[f"level{k}"], tokens.paths, tokens.offsets)
            heard = heard.flatten(1).log1p()  # Keeps the sums over large crowds in range.
            mixed = torch.addmm(layer(f"mix{k}", hidden), heard, weights[f"hear{k}"])
            hidden = hidden + layer(f"update{k}", mixed.relu())
        return layer("out", hidden)

    def forward(
        self, tokens: Tokens, action_count: int
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Logits [batch, action], the probability of success [batch], and each token's outputs."""
        device = self.layers["w_out"].device

        def tensor(array: np.ndarray) -> torch.Tensor:
            return torch.from_numpy(array).to(device)

        outputs = self._token_outputs(tensor(tokens.features), tokens)
        counts = np.diff(tokens.offsets)
        owner = tokens.owners()
        allowed = np.flatnonzero(tokens.moves >= 0)
        cells = (owner[:, None] * action_count + tokens.moves).ravel()[allowed]
        scores = outputs[:, COMPUTE : EXECUTE + 1].reshape(-1).index_select(0, tensor(allowed))
        floor = np.full((len(counts), action_count), ILLEGAL_LOGIT, np.float32)
        floor[counts == 0, 0] = 0  # The action that stands in when nobody is alive.
        # An action's logit is the largest among the processes that need it.
        bounded = _LOGIT_LIMIT * torch.tanh(scores / _LOGIT_LIMIT)
        logits = tensor(floor).view(-1).scatter_reduce(0, tensor(cells), bounded, "amax")
        total = outputs.new_zeros(len(counts)).index_add(0, tensor(owner), outputs[:, VALUE])
        chance = total / tensor(np.maximum(counts, 1).astype(np.float32))
        return logits.view(-1, action_count), chance, outputs
