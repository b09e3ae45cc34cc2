"""The `cope-policy/1` file."""

import hashlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cope_agents.ppo.network import Architecture
from cope_agents.ppo.storage import read_arrays, write_arrays
from cope_gym import __version__, values
from cope_gym.errors import CopeError, located, quote
from cope_gym.kernel import observation
from cope_gym.state import DECISIONS

FORMAT = "cope-policy/1"
FILE_NAME = "policy.npz"
SHIPPED = Path(__file__).parent / FILE_NAME


class Weights(NamedTuple):
    architecture: Architecture
    arrays: dict[str, np.ndarray]
    decisions: str  # the mode that it was trained in
    training: Mapping[str, Any]  # a record of how, for people to read

    def digest(self) -> str:
        """Tells one policy from another."""
        data = b"".join(self.arrays[name].tobytes() for name in sorted(self.arrays))
        return hashlib.sha256(data).hexdigest()[:16]

    def save(self, path: Path, overwrite: bool = False) -> None:
        description = {
            "format": FORMAT,
            "cope_gym": __version__,
            "observation": observation.VERSION,
            "architecture": self.architecture._asdict(),
            "decisions": self.decisions,
            "training": self.training,
        }
        write_arrays(path, description, self.arrays, overwrite)


def load_weights(path: str | PathLike[str]) -> Weights:
    """From a policy file, the folder of a training run, or "shipped"."""
    file = SHIPPED if path == "shipped" else Path(path).expanduser()
    file = file / FILE_NAME if file.is_dir() else file
    with located(file):
        description, arrays = read_arrays(file, FORMAT)
        if description.get("observation") != observation.VERSION:
            raise CopeError(
                f"the policy reads version {quote(description.get('observation'))} of the "
                f"observation, but CoPE-v0 gives version {observation.VERSION}"
            )
        sizes = description.get("architecture")
        if not isinstance(sizes, dict) or description.get("decisions") not in DECISIONS:
            raise CopeError("the description lacks a valid architecture or mode of decisions")
        architecture = Architecture._make(
            values.whole(sizes.get(name), name, 1, 4096) for name in Architecture._fields
        )
        checked = check_arrays(arrays, architecture.shapes())
    return Weights(architecture, checked, description["decisions"], description.get("training", {}))


def check_arrays(
    arrays: Mapping[str, np.ndarray], shapes: Mapping[str, tuple[int, ...]]
) -> dict[str, np.ndarray]:
    for name, shape in shapes.items():
        if name not in arrays:
            raise CopeError(f"the array {name!r} is missing")
        if arrays[name].shape != shape:
            raise CopeError(f"the array {name!r} has shape {arrays[name].shape}, not {shape}")
        if arrays[name].dtype.kind != "f" or not np.isfinite(arrays[name]).all():
            raise CopeError(f"the array {name!r} holds values that are not finite numbers")
    return {name: np.ascontiguousarray(arrays[name], np.float32) for name in shapes}
