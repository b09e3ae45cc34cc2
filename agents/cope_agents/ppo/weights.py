"""The policy file. `cope-policy/1` and `cope-policy/2` each hold that version of the network."""

import hashlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cope_agents.ppo import network
from cope_agents.ppo.storage import read_arrays, write_arrays
from cope_agents.ppo.v1 import network as network_v1
from cope_gym import __version__
from cope_gym.checks import values
from cope_gym.checks.errors import CopeError, located, quote
from cope_gym.kernel import observation
from cope_gym.mdp.state import DECISIONS

Architecture = network_v1.Architecture | network.Architecture
ARCHITECTURES: dict[int, type[Architecture]] = {1: network_v1.Architecture, 2: network.Architecture}
_FORMATS = {f"cope-policy/{version}": version for version in ARCHITECTURES}
FILE_NAME = "policy.npz"
_HERE = Path(__file__).parent
SHIPPED = {1: _HERE / "v1" / FILE_NAME, 2: _HERE / FILE_NAME}  # by version
SHIPPED_SEARCH15 = _HERE / "search15.npz"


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
            "format": f"cope-policy/{self.architecture.version}",
            "cope_gym": __version__,
            "observation": observation.VERSION,
            "architecture": self.architecture._asdict(),
            "decisions": self.decisions,
            "training": self.training,
        }
        write_arrays(path, description, self.arrays, overwrite)


def new_architecture(version: int, given: Mapping[str, Any]) -> Architecture:
    """From the fields that `given` has among its keys."""
    width, channels, rounds = (
        values.whole(given.get(name), name, 1, 4096) for name in network_v1.Architecture._fields
    )
    patterns = values.flag(given.get("patterns", False), "patterns")
    if version > 1:
        return network.Architecture(width, channels, rounds, patterns)
    if patterns:
        raise CopeError("the first network does not read patterns")
    return network_v1.Architecture(width, channels, rounds)


def load_weights(path: str | PathLike[str], version: int = 2) -> Weights:
    """From a policy file, the folder of a training run, or "shipped" in that `version`."""
    file = SHIPPED[version] if path == "shipped" else Path(path).expanduser()
    file = file / FILE_NAME if file.is_dir() else file
    with located(file):
        description, arrays = read_arrays(file, *_FORMATS)
        if description.get("observation") != observation.VERSION:
            raise CopeError(
                f"the policy reads version {quote(description.get('observation'))} of the "
                f"observation, but CoPE-v0 gives version {observation.VERSION}"
            )
        sizes = description.get("architecture")
        if not isinstance(sizes, dict) or description.get("decisions") not in DECISIONS:
            raise CopeError("the description lacks a valid architecture or mode of decisions")
        architecture = new_architecture(_FORMATS[description["format"]], sizes)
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
