"""The network's shape. `inference` runs it in a kernel, and `training.module` in torch.

Every process goes through the same layers, and hears from the others only by messages, so
nothing depends on the number or order of processes and actions.
"""

from typing import NamedTuple

from cope_agents.ppo.v1.features import FEATURES
from cope_agents.ppo.v1.messages import LEVELS, POOLS

OUTPUTS = 5  # for each token, with the meanings that `ppo.network` gives them


class Architecture(NamedTuple):
    width: int = 48
    channels: int = 16  # of a message
    rounds: int = 2

    @property
    def version(self) -> int:
        return 1

    def shapes(self) -> dict[str, tuple[int, ...]]:
        width, channels, wide = self.width, self.channels, self.width * 3 // 2
        layers = {"in": (FEATURES, wide), "embed": (wide, width), "out": (width, OUTPUTS)}
        shapes: dict[str, tuple[int, ...]] = {}
        for k in range(self.rounds):
            layers |= {f"mix{k}": (width, wide), f"update{k}": (wide, width)}
            shapes[f"send{k}"] = width, 2 * channels
            shapes[f"level{k}"] = LEVELS, channels
            shapes[f"hear{k}"] = POOLS * channels, wide
        return shapes | layers | {f"{name}_bias": shape[1:] for name, shape in layers.items()}
