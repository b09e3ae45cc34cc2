"""The problem `boxes`, a small Sokoban: push every box onto a target.

A box cannot be pulled, so a careless push is a dead end. A state holds the agent's cell, and then
those of the boxes.
"""

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between
from cope_gym.live.problems import grid
from cope_gym.live.problems.common import digit, digits, offer, with_digit, world_of
from cope_gym.live.problems.grid import BITS, CELLS, FAR, MOVES, WIDTH

# Here `goal` is a whole state, whose boxes stand on the targets.
WORLD, ACTIONS = world_of(*grid.FIELDS, ("boxes", "i8")), grid.ACTIONS


@inner
def _box_at(world: Record, state: int, cell: int) -> int:
    """Return the number of the box on a cell, counted from 1, or 0 if there is none."""
    for box in range(1, world.boxes + 1):
        if digit(state, box, BITS) == cell:
            return box
    return 0


@inner
def _pull(world: Record, state: int, box: int) -> tuple[int, int]:
    """Walk to a box and pull it in a random direction, if possible. Return (state, moves made)."""
    for other in range(1, world.boxes + 1):
        world.walls[digit(state, other, BITS)] = True
    grid.flood(world, state % CELLS)
    cell, move, moves = digit(state, box, BITS), MOVES[between(world, 0, 3)], 0
    walk, after = world.distances[cell + move], state
    for _ in range(between(world, 1, 3) if walk < FAR else 0):
        if not world.walls[cell + 2 * move]:
            cell, moves = cell + move, moves + 1
            after = with_digit(with_digit(state, box, BITS, cell), 0, BITS, cell + move)
    for other in range(1, world.boxes + 1):
        world.walls[digit(state, other, BITS)] = False
    return after, moves + walk if moves else 0


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    """Play backwards from the goal, keeping the pulls that take a box further from the targets."""
    while True:
        grid.scatter(world, between(world, 6, 8), 0.15)
        world.boxes, state, count = between(world, 2, 4), 0, 0
        for place in range(world.boxes, -1, -1):
            cell = 0
            while world.walls[cell] or _box_at(world, state, cell):
                cell = between(world, 1, world.size) * WIDTH + between(world, 1, world.size)
            state = with_digit(state, place, BITS, cell)
        world.goal = state
        for turn in range(3 * world.boxes):
            after, moves = _pull(world, state, 1 + turn // 3)
            if _pushes(world, after) > _pushes(world, state):
                state, count = after, count + moves
        if _pushes(world, state) >= 5:
            return state, float(count), count


@inner
def steps(world: Record, state: int, out: Record) -> None:
    for action in range(4):
        cell = state % CELLS + MOVES[action]
        box, beyond = _box_at(world, state, cell), cell + MOVES[action]
        if box and not world.walls[beyond] and not _box_at(world, state, beyond):
            offer(out, action, with_digit(state + MOVES[action], box, BITS, beyond), 1.0)
        elif not box and not world.walls[cell]:
            offer(out, action, state + MOVES[action], 1.0)


@inner
def _pushes(world: Record, state: int) -> int:
    """Return the sum of the boxes' Manhattan distances to their nearest targets."""
    total = 0
    for box in range(1, world.boxes + 1):
        nearest, cell = FAR, digit(state, box, BITS)
        for target in range(1, world.boxes + 1):
            nearest = min(nearest, grid.apart(cell, digit(world.goal, target, BITS)))
        total += nearest
    return total


@inner
def estimate(world: Record, state: int) -> float:
    """Weigh the pushes left and the walk to a box. A box stuck in a corner is a dead end."""
    walk, walls = FAR, world.walls
    for box in range(1, world.boxes + 1):
        cell = digit(state, box, BITS)
        if not _box_at(world, world.goal, cell):
            if (walls[cell - 1] or walls[cell + 1]) and (
                walls[cell - WIDTH] or walls[cell + WIDTH]
            ):
                return np.inf
            walk = min(walk, grid.apart(state % CELLS, cell) - 1)
    return 0.0 if walk == FAR else 2.0 * _pushes(world, state) + 0.5 * walk


def board(world: Record, state: int) -> list[str]:
    targets, boxes = (digits(each, world["boxes"] + 1, BITS)[1:] for each in (world["goal"], state))
    return grid.draw(world, state, dict.fromkeys(targets, "*") | dict.fromkeys(boxes, "o"))
