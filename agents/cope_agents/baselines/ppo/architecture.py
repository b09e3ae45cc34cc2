"""What playing, storing and training need of a network. Each policy format has one such class.

Every process goes through the same layers, and hears from others only by messages, so nothing
depends on the number or order of processes and actions. `training.module` has the layers in torch.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from cope_agents.baselines.ppo.messages import POOLS
from cope_agents.baselines.ppo.states import States
from cope_gym import State
from cope_gym.kernel.tables import Mode

# The outputs for each token. The last two only give training more to learn from.
OUTPUTS = 5
COMPUTE, EXECUTE, VALUE, SIDE = range(4)

Arrays = Mapping[str, np.ndarray]
Rater = Callable[[State], tuple[np.ndarray, np.ndarray]]  # The tokens' moves, and their outputs.
Tensor = Any  # Of torch, which playing does without.


@dataclass(frozen=True)
class Architecture(ABC):
    width: int = 48
    channels: int = 16  # of a message
    rounds: int = 2

    version: ClassVar[int]  # of the files that hold its policies, runs and demonstrations
    shipped: ClassVar[Path]
    observation: ClassVar[str]  # that `tokenize_observations` reads
    tokens: ClassVar[Any]  # a named tuple of arrays, with `features`, `moves` and `offsets`
    link: ClassVar[tuple[str, int]]  # the name and the rows of a round's weights for pairs
    batches_per_file: ClassVar[int]  # of demonstrations; the largest must fit a file's limit
    settings: ClassVar[Mapping[str, Any]] = {}  # of training, where it has defaults of its own
    starts_common_actions: ClassVar[bool] = False  # unasked, if every process needs one next
    learns_hindsight: ClassVar[bool] = False
    searchable: ClassVar[bool] = False

    @property
    @abstractmethod
    def inputs(self) -> int: ...

    @abstractmethod
    def tokenize(self, states: States, mode: Mode) -> Any: ...

    @abstractmethod
    def tokenize_observations(self, batch: np.ndarray, actions: int) -> tuple[Any, np.ndarray]:
        """The tokens, and each observation's `weight`. `actions` is the action space's size."""

    @abstractmethod
    def rater(self, arrays: Arrays) -> Rater:
        """The forward pass without torch. It can be pickled."""

    @abstractmethod
    def hear(self, pool: Callable[..., Tensor], tokens: Any) -> Tensor:
        """A round's messages. `pool` takes a module with their kernels, and their last arrays."""

    @abstractmethod
    def values(self, outputs: Tensor, tokens: Any, total: Callable[[Tensor], Tensor]) -> Tensor:
        """Each state's probability of success. `total` adds up over each state's tokens."""

    def shapes(self) -> dict[str, tuple[int, ...]]:
        width, channels, wide = self.width, self.channels, self.width * 3 // 2
        layers = {"in": (self.inputs, wide), "embed": (wide, width), "out": (width, OUTPUTS)}
        shapes: dict[str, tuple[int, ...]] = {}
        for k in range(self.rounds):
            layers |= {f"mix{k}": (width, wide), f"update{k}": (wide, width)}
            shapes[f"send{k}"] = width, 2 * channels
            shapes[f"{self.link[0]}{k}"] = self.link[1], channels
            shapes[f"hear{k}"] = POOLS * channels, wide
        return shapes | layers | {f"{name}_bias": shape[1:] for name, shape in layers.items()}
