"""The observation's layout by name, and the spaces."""

import numpy as np
from gymnasium import spaces

from cope_gym.errors import CopeError
from cope_gym.kernel.observation import HEADER, HEADER_SIZE, ROW, ROW_SIZE, observation_size
from cope_gym.kernel.tables import Mode

HEADER_FIELDS: tuple[str, ...] = tuple(HEADER.names or ())
PROCESS_FIELDS: tuple[str, ...] = tuple(ROW.names or ())


def count_processes(size: int) -> int:
    """The P of an observation with `size` values."""
    processes, rest = divmod(size - HEADER_SIZE, ROW_SIZE)
    if rest or processes < 1:
        raise CopeError(f"{size} values are not an observation of CoPE-v0")
    return processes


def split_observation(observation: np.ndarray) -> dict[str, np.ndarray]:
    """Every field by name. Header fields are shaped [...], and process fields [..., P]."""
    processes = count_processes(observation.shape[-1])
    rows = observation[..., HEADER_SIZE:].reshape(*observation.shape[:-1], processes, ROW_SIZE)
    header = {name: observation[..., k] for k, name in enumerate(HEADER_FIELDS)}
    return header | {name: rows[..., k] for k, name in enumerate(PROCESS_FIELDS)}


def make_spaces(mode: Mode) -> tuple[spaces.Box, spaces.Discrete]:
    box = spaces.Box(0.0, 1.0, (observation_size(mode.processes),), np.float32)
    return box, spaces.Discrete(mode.processes + mode.actions)
