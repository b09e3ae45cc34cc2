"""The problem `lights`, the puzzle Lights Out: turn off all the lights of a square grid.

A switch also toggles its neighbours, so the heuristic, which counts the lights that are on, is
misleading. A state has a bit for each light, row by row.
"""

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems.common import offer, ones, shuffled, world_of

WORLD = world_of(("size", "i8"), ("worth", "f8"), ("turns", "i8", (25,)), ("order", "i8", (25,)))
ACTIONS = [f"press {switch}" for switch in range(25)]


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    size = world.size = between(world, 4, 5)
    world.worth, state, count = 0.2 + 0.4 * uniform(world), 0, 0
    for switch in range(size * size):
        row = (7 << switch % size >> 1 & (1 << size) - 1) << switch // size * size
        world.turns[switch] = (row | 1 << switch + size | 1 << switch >> size) % (1 << size * size)
    shuffled(world, world.order, size * size)
    presses = between(world, 5, 9)
    while count < presses or not state:
        state, count = state ^ world.turns[world.order[count]], count + 1
    return state, float(count), count


@inner
def steps(world: Record, state: int, out: Record) -> None:
    for switch in range(world.size**2):
        if state & world.turns[switch]:
            offer(out, switch, state ^ world.turns[switch], 1.0)


@inner
def estimate(world: Record, state: int) -> float:
    return ones(state) * world.worth


def board(world: Record, state: int) -> list[str]:
    span = range(size := int(world["size"]))
    return ["".join(" o"[state >> row * size + column & 1] for column in span) for row in span]
