"""The problem `colours`: 3-colour a map, in a fixed order of regions and with no repainting.

The heuristic counts the regions left, so it misses most choices that doom a later region. In half
of the problems it does forward checking, and detects a region that has no colour left. A state
holds each region's colour, from 1 to 3, or 0 until it is painted.
"""

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems.common import digits, offer, ones, world_of

_MOST, _LOW_BITS = 31, 0x1555555555555555
WORLD = world_of(("size", "i8"), ("looks_ahead", "?"), ("neighbours", "i8", (_MOST,)))
ACTIONS = ["red", "green", "blue"]


@inner
def _painted(state: int) -> int:
    return ones((state | state >> 1) & _LOW_BITS)


@inner
def _clashes(world: Record, state: int, region: int, colour: int) -> bool:
    unlike = state ^ colour * _LOW_BITS
    return ~(unlike | unlike >> 1) & world.neighbours[region] != 0


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    """Plant a solution: only regions that differ in a hidden colouring become neighbours."""
    size, hidden = between(world, 16, _MOST), 0
    world.size, world.looks_ahead = size, uniform(world) < 0.5
    share, reach = 2 + 2.5 * uniform(world), between(world, 6, 16)
    for region in range(size):
        colour, world.neighbours[region] = between(world, 1, 3), 0
        hidden |= colour << 2 * region
        for other in range(max(region - reach, 0), region):
            if hidden >> 2 * other & 3 != colour and uniform(world) < share / reach:
                world.neighbours[region] |= 1 << 2 * other
    return 0, float(size), size


@inner
def steps(world: Record, state: int, out: Record) -> None:
    region = _painted(state)
    for colour in range(1, 4 if region < world.size else 0):
        if not _clashes(world, state, region, colour):
            offer(out, colour - 1, state | colour << 2 * region, 1.0)


@inner
def estimate(world: Record, state: int) -> float:
    painted = _painted(state)
    for region in range(painted, world.size if world.looks_ahead else 0):
        stuck = _clashes(world, state, region, 1) and _clashes(world, state, region, 2)
        if stuck and _clashes(world, state, region, 3):
            return np.inf
    return float(world.size - painted)


def board(world: Record, state: int) -> list[str]:
    signs = "".join(" RGB"[colour] for colour in digits(state, world["size"], 2)).ljust(32, "#")
    return [signs[row : row + 8] for row in range(0, 32, 8)]
