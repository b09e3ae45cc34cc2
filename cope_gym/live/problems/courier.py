"""The problem `courier`: a travelling salesman's path with time windows.

The heuristic ignores the windows, so the search learns late that one will be missed. A state holds
the present address in four bits, and then a bit for each address that is still to be visited.
"""

import math

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems.common import offer_between, shuffled, world_of

_MOST = 16
WORLD = world_of(
    *(("size", "i8"), ("tour", "i8", (_MOST,)), ("apart", "f8", (_MOST, _MOST))),
    *((name, "f8", (_MOST,)) for name in ("x", "y", "nearest", "opens", "closes")),
)
ACTIONS = [f"drive to {address}" for address in range(_MOST)]


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    """Place the time windows around a tour that mostly goes to the nearest unvisited address."""
    size, tour = between(world, 10, _MOST), world.tour
    world.size, strict = size, uniform(world)
    for one in range(size):
        world.x[one], world.y[one], world.nearest[one] = uniform(world), uniform(world), 9
        for other in range(one):
            apart = 0.05 + math.hypot(world.x[one] - world.x[other], world.y[one] - world.y[other])
            world.apart[one, other] = world.apart[other, one] = apart
            world.nearest[one] = min(world.nearest[one], apart)
            world.nearest[other] = min(world.nearest[other], apart)
    shuffled(world, tour, size)
    length = 0.0
    for stop in range(1, size):
        here = world.apart[tour[stop - 1]]
        for later in range(stop + 1, size):
            if here[tour[later]] < here[tour[stop]] and uniform(world) < 0.8:
                tour[stop], tour[later] = tour[later], tour[stop]
        length += here[tour[stop]]
        world.opens[tour[stop]] = length * uniform(world) if uniform(world) < strict else 0
        spare = (length + 1) * (slack - 1) * (0.4 + 0.6 * uniform(world))
        world.closes[tour[stop]] = length + spare + 0.1 if uniform(world) < strict else math.inf
    return tour[0] | ((1 << size) - 1 ^ 1 << tour[0]) << 4, length, size - 1


@inner
def steps(world: Record, state: int, out: Record) -> None:
    for address in range(world.size):
        if state >> 4 + address & 1:
            after, drive = state & ~15 ^ 16 << address | address, world.apart[state & 15, address]
            opens, closes = world.opens[address] - drive, world.closes[address] - drive
            offer_between(out, address, after, drive, opens, closes)


@inner
def estimate(world: Record, state: int) -> float:
    """Sum, over the unvisited addresses, the distance to each one's nearest neighbour."""
    total = 0.0
    for address in range(world.size):
        total += (state >> 4 + address & 1) * world.nearest[address]
    return total


def board(world: Record, state: int) -> list[str]:
    rows = [[" "] * 16 for _ in range(16)]
    for address in sorted(range(world["size"]), key=lambda each: each == state & 15):
        sign = "@" if address == state & 15 else "#*"[state >> 4 + address & 1]
        rows[int(16 * world["y"][address])][int(16 * world["x"][address])] = sign
    return ["".join(row) for row in rows]
