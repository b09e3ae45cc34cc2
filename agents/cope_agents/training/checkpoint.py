"""The `cope-checkpoint/1` file: all that a run needs to go on."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

from cope_agents.ppo.storage import read_arrays, write_arrays
from cope_agents.ppo.weights import check_arrays
from cope_agents.training.module import Network
from cope_gym.errors import CopeError, located

FORMAT = "cope-checkpoint/1"


@dataclass
class Record:
    """How far a run has come."""

    setup: dict[str, Any]  # the sources and settings
    baselines: dict[str, float] = field(default_factory=dict)  # on the validation instances
    epochs: int = 0  # of the warm start
    steps: int = 0
    seconds: float = 0.0
    curve: list[dict[str, float]] = field(default_factory=list)  # steps, seconds and success


@dataclass
class Checkpoint:
    record: Record
    arrays: dict[str, np.ndarray]

    @classmethod
    def of(
        cls, record: Record, network: Network, optimizer: torch.optim.Optimizer | None
    ) -> "Checkpoint":
        arrays = network.arrays()
        for name, weight in network.weights.items():
            for key, tensor in (optimizer.state[weight] if optimizer else {}).items():
                arrays[f"{name}.{key}"] = tensor.numpy().copy()
        return cls(record, arrays)

    def restore(self, network: Network, optimizer: torch.optim.Optimizer) -> None:
        network.set_arrays(check_arrays(self.arrays, network.architecture.shapes()))
        for label, array in self.arrays.items():
            name, _, key = label.partition(".")
            if key:
                optimizer.state[network.weights[name]][key] = torch.tensor(array)

    def save(self, path: Path) -> None:
        write_arrays(path, {"format": FORMAT, **asdict(self.record)}, self.arrays, overwrite=True)

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        with located(path):
            description, arrays = read_arrays(path, FORMAT)
            try:
                record = Record(**{key: description[key] for key in Record.__dataclass_fields__})
            except KeyError as error:
                raise CopeError(f"the description lacks {error}") from None
        return cls(record, arrays)
