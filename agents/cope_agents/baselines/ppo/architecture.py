"""`Architecture`, the interface through which a policy network is played, stored and trained.

Each version of the policy file has one subclass. All are message-passing networks with one token
for each process. Every token goes through the same layers, so the weights do not depend on the
number or order of processes and actions. `training/module.py` has the same layers in torch.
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

# Each token's outputs are the logits of computing its process and of executing its next action, its
# part of the state's value, and, from SIDE on, two auxiliary predictions that only training uses.
OUTPUTS = 5
COMPUTE, EXECUTE, VALUE, SIDE = range(4)

Arrays = Mapping[str, np.ndarray]
# A forward pass: from a state to its tokens' actions [token, 2] and outputs [token, OUTPUTS].
Rater = Callable[[State], tuple[np.ndarray, np.ndarray]]
# This stands for torch.Tensor, which is not imported because playing does not need it.
Tensor = Any


@dataclass(frozen=True)
class Architecture(ABC):
    width: int = 48  # the length of a token's hidden vector
    channels: int = 16  # the length of a message
    rounds: int = 2  # the rounds of message passing

    version: ClassVar[int]  # the format version of its policies, runs and demonstrations
    shipped: ClassVar[Path]  # the file of the policy that comes with the package
    observation: ClassVar[str]  # the kind of observation that `tokenize_observations` reads
    tokens: ClassVar[Any]  # a named tuple of arrays, with `features`, `moves` and `offsets`
    link: ClassVar[tuple[str, int]]  # the name and row count of a round's weights for edge features
    # batches of demonstrations, few enough to fit the file size limit
    batches_per_file: ClassVar[int]
    settings: ClassVar[Mapping[str, Any]] = {}  # overrides of the trainer's default settings
    # Whether an action that every process needs next is started without asking the network.
    starts_common_actions: ClassVar[bool] = False
    # Whether PPO fits the auxiliary outputs to an episode's recorded draw, where there is one.
    learns_hindsight: ClassVar[bool] = False
    searchable: ClassVar[bool] = False  # whether `search.py` can use it

    @property
    @abstractmethod
    def inputs(self) -> int: ...

    @abstractmethod
    def tokenize(self, states: States, mode: Mode) -> Any: ...

    @abstractmethod
    def tokenize_observations(self, batch: np.ndarray, actions: int) -> tuple[Any, np.ndarray]:
        """Return the tokens and each observation's `weight`. `actions` counts all actions."""

    @abstractmethod
    def rater(self, arrays: Arrays) -> Rater:
        """Return the forward pass for these weights, as a picklable function without torch."""

    @abstractmethod
    def hear(self, pool: Callable[..., Tensor], tokens: Any) -> Tensor:
        """Return one round's pooled messages, in torch.

        `pool` takes the module that has the pooling kernels, and the arrays that describe the
        graph.
        """

    @abstractmethod
    def values(self, outputs: Tensor, tokens: Any, total: Callable[[Tensor], Tensor]) -> Tensor:
        """Return each state's probability of success. `total` sums over each state's tokens."""

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the name and shape of each array of weights."""
        width, channels, wide = self.width, self.channels, self.width * 3 // 2
        layers = {"in": (self.inputs, wide), "embed": (wide, width), "out": (width, OUTPUTS)}
        shapes: dict[str, tuple[int, ...]] = {}
        for k in range(self.rounds):
            layers |= {f"mix{k}": (width, wide), f"update{k}": (wide, width)}
            shapes[f"send{k}"] = width, 2 * channels
            shapes[f"{self.link[0]}{k}"] = self.link[1], channels
            shapes[f"hear{k}"] = POOLS * channels, wide
        return shapes | layers | {f"{name}_bias": shape[1:] for name, shape in layers.items()}
