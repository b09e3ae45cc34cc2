"""A run's `checkpoint.npz`, which holds all that it needs to resume.

The version of its format is that of its network's architecture.
"""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

from cope_agents.baselines.ppo.architecture import Architecture
from cope_agents.baselines.ppo.storage import read_arrays, write_arrays
from cope_agents.baselines.ppo.weights import ARCHITECTURES, check_arrays
from cope_agents.training.module import Network
from cope_gym.checks.errors import CopeError, located

_FORMATS = {f"cope-checkpoint/{version}": kind for version, kind in ARCHITECTURES.items()}
# The values that a checkpoint from before these settings existed implies.
_IMPLIED = {
    "draws": "model",
    "batch": 1024,
    "imitation": 0.0,
    "warm_instances": None,
    "patterns": False,
}


@dataclass
class History:
    """The settings and progress of a run."""

    setup: dict[str, Any]  # The sources and settings.
    # The baselines' success on the validation instances.
    baselines: dict[str, float] = field(default_factory=dict)
    epochs: int = 0  # The finished epochs of the warm start.
    steps: int = 0
    seconds: float = 0.0
    # Each point has steps, seconds and success.
    curve: list[dict[str, float]] = field(default_factory=list)


@dataclass
class SavedRun:
    record: History
    arrays: dict[str, np.ndarray]
    kind: type[Architecture]

    @classmethod
    def of(
        cls, record: History, network: Network, optimizer: torch.optim.Optimizer | None
    ) -> "SavedRun":
        arrays = network.arrays()
        for name, weight in network.weights.items():
            for key, tensor in (optimizer.state[weight] if optimizer else {}).items():
                arrays[f"{name}.{key}"] = tensor.numpy().copy()
        return cls(record, arrays, type(network.architecture))

    def restore(self, network: Network, optimizer: torch.optim.Optimizer) -> None:
        network.set_arrays(check_arrays(self.arrays, network.architecture.shapes()))
        for label, array in self.arrays.items():
            name, _, key = label.partition(".")
            if key:
                optimizer.state[network.weights[name]][key] = torch.tensor(array)

    def save(self, path: Path) -> None:
        description = {"format": f"cope-checkpoint/{self.kind.version}", **asdict(self.record)}
        write_arrays(path, description, self.arrays, overwrite=True)

    @classmethod
    def load(cls, path: Path) -> "SavedRun":
        with located(path):
            description, arrays = read_arrays(path, *_FORMATS)
            try:
                record = History(**{key: description[key] for key in History.__dataclass_fields__})
            except KeyError as error:
                raise CopeError(f"the description lacks {error}") from None
        record.setup = _IMPLIED | record.setup
        return cls(record, arrays, _FORMATS[description["format"]])
