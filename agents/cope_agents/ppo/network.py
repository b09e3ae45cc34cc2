"""The network's shape, and its forward pass in NumPy. `training.module` has it in torch.

Every process goes through the same layers, and hears from a few others only by messages, so
nothing depends on the number or order of processes and actions.
"""

from collections.abc import Mapping, Sized
from typing import NamedTuple

import numpy as np

from cope_agents.ppo import messages
from cope_agents.ppo.features import FEATURES
from cope_agents.ppo.partners import EDGE_FEATURES
from cope_agents.ppo.patterns import PATTERNS
from cope_agents.ppo.tokens import Tokens, owners

# The outputs for each token. The last two only give training more to learn from.
OUTPUTS = 5
COMPUTE, EXECUTE, VALUE, SIDE = range(4)


class Architecture(NamedTuple):
    width: int = 48
    channels: int = 16  # of a message
    rounds: int = 2
    patterns: bool = False  # whether it also reads those of `patterns.py`

    @property
    def version(self) -> int:
        return 2

    def shapes(self) -> dict[str, tuple[int, ...]]:
        width, channels, wide = self.width, self.channels, self.width * 3 // 2
        inputs = FEATURES + PATTERNS * self.patterns
        layers = {"in": (inputs, wide), "embed": (wide, width), "out": (width, OUTPUTS)}
        shapes: dict[str, tuple[int, ...]] = {}
        for k in range(self.rounds):
            layers |= {f"mix{k}": (width, wide), f"update{k}": (wide, width)}
            shapes[f"send{k}"] = width, 2 * channels
            shapes[f"edge{k}"] = EDGE_FEATURES, channels
            shapes[f"hear{k}"] = messages.POOLS * channels, wide
        return shapes | layers | {f"{name}_bias": shape[1:] for name, shape in layers.items()}


def reads_patterns(first_layer: Sized) -> bool:
    return len(first_layer) > FEATURES


def forward(arrays: Mapping[str, np.ndarray], tokens: Tokens) -> np.ndarray:
    """[token, OUTPUTS]."""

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
    """Each state's probability of success: every process realises a share of its own chance."""
    parts = tokens.hazards * np.logaddexp(0, outputs[:, VALUE])
    return -np.expm1(-np.bincount(owners(tokens.offsets), parts, len(tokens.offsets) - 1))
