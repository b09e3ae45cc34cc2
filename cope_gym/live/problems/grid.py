"""Helpers for the problems that are set on a square grid with a wall around it.

A cell is the number `row * WIDTH + column`. The agent's cell is the lowest BITS bits of a state.
"""

from collections.abc import Mapping

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform

WIDTH, CELLS, BITS = 32, 1024, 10
MOVES, ACTIONS = (-WIDTH, 1, WIDTH, -1), ("north", "east", "south", "west")
FAR = 30_000  # The distance of a cell that cannot be reached.
FIELDS = (
    ("size", "i8"),
    ("goal", "i8"),
    ("walls", "u1", (CELLS,)),
    ("distances", "i2", (CELLS,)),
    ("queue", "i2", (CELLS,)),
)


@inner
def scatter(world: Record, size: int, share: float) -> None:
    """Initialise a grid of `size` by `size` cells, each a wall with probability `share`."""
    world.size = size
    for cell in range(CELLS):
        inside = 0 < cell % WIDTH <= size and 0 < cell // WIDTH <= size
        world.walls[cell] = not inside or uniform(world) < share


@inner
def cell_near(world: Record, row: float, column: float) -> int:
    """Clear and return a random cell near (row, column), given as fractions of the grid's size."""
    reach, last = world.size // 6, world.size
    down = min(max(int(row * last) + between(world, -reach, reach), 1), last)
    cell = down * WIDTH + min(max(int(column * last) + between(world, -reach, reach), 1), last)
    world.walls[cell] = False
    return cell


@inner
def flood(world: Record, source: int) -> None:
    """Set `world.distances` to the number of moves from `source`, by breadth-first search."""
    distances, queue, done, found = world.distances, world.queue, 0, 1
    for cell in range((world.size + 2) * WIDTH):
        distances[cell] = FAR
    distances[source], queue[0] = 0, source
    while done < found:
        for move in MOVES:
            cell = queue[done] + move
            if distances[cell] == FAR and not world.walls[cell]:
                distances[cell], queue[found] = distances[queue[done]] + 1, cell
                found += 1
        done += 1


@inner
def apart(cell: int, other: int) -> int:
    """Return the Manhattan distance between two cells."""
    return abs((cell >> 5) - (other >> 5)) + abs((cell & 31) - (other & 31))


def draw(world: Record, state: int, marks: Mapping[int, str]) -> list[str]:
    signs, span = {**marks, state % CELLS: "@"}, np.arange(world["size"] + 2)
    cells = (span[:, None] * WIDTH + span).tolist()
    return ["".join(signs.get(c, "#" if world["walls"][c] else " ") for c in row) for row in cells]
