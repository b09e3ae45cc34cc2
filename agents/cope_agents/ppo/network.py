"""The network, written once for NumPy and for torch.

Every process goes through the same layers, and hears from the others only by messages, so
nothing depends on the number or order of processes and actions.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cope_agents.ppo.features import FEATURES
from cope_agents.ppo.messages import LEVELS, POOLS, pooled
from cope_agents.ppo.tokens import Tokens

# The outputs for each token. The last two only give the warm start more to learn from.
COMPUTE, EXECUTE, VALUE, COMPUTE_REGRET, EXECUTE_REGRET = range(5)


class Architecture(NamedTuple):
    width: int = 48
    channels: int = 16  # of a message
    rounds: int = 2

    def shapes(self) -> dict[str, tuple[int, ...]]:
        width, channels, wide = self.width, self.channels, self.width * 3 // 2
        layers = {"in": (FEATURES, wide), "embed": (wide, width), "out": (width, 5)}
        shapes: dict[str, tuple[int, ...]] = {}
        for k in range(self.rounds):
            layers |= {f"mix{k}": (width, wide), f"update{k}": (wide, width)}
            shapes[f"send{k}"] = width, 2 * channels
            shapes[f"level{k}"] = LEVELS, channels
            shapes[f"hear{k}"] = POOLS * channels, wide
        return shapes | layers | {f"{name}_bias": shape[1:] for name, shape in layers.items()}


class Backend(NamedTuple):
    linear: Callable[[Any, Any, Any], Any]  # (bias, input, matrix)
    relu: Callable[[Any], Any]
    log1p: Callable[[Any], Any]
    pooled: Callable[[Any, Any, np.ndarray, np.ndarray], Any]


NUMPY = Backend(lambda b, x, w: x.dot(w) + b, lambda x: np.maximum(x, 0), np.log1p, pooled)


def forward(weights: Mapping[str, Any], rounds: int, tokens: Tokens, ops: Backend = NUMPY) -> Any:
    """The five outputs of each token."""

    def layer(name: str, inputs: Any) -> Any:
        return ops.linear(weights[name + "_bias"], inputs, weights[name])

    hidden = layer("embed", ops.relu(layer("in", tokens.features)))
    for k in range(rounds):
        bias = weights[f"level{k}"]
        count, channels = len(hidden), bias.shape[1]
        ends = (hidden @ weights[f"send{k}"]).reshape(count, 2, channels)
        heard = ops.pooled(ends, bias, tokens.paths, tokens.offsets)
        heard = ops.log1p(heard.reshape(count, POOLS * channels))  # Keeps large crowds in range.
        mixed = ops.linear(layer(f"mix{k}", hidden), heard, weights[f"hear{k}"])
        hidden = hidden + layer(f"update{k}", ops.relu(mixed))
    return layer("out", hidden)
