"""The problem `racetrack`: drive to a cell of a winding track, by choosing accelerations.

A car that is too fast for a bend is in a dead end. A state holds the car's cell, and then its
speeds down and across, each plus `_FASTEST` so that it is not negative.
"""

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems import grid
from cope_gym.live.problems.common import digit, offer, world_of
from cope_gym.live.problems.grid import BITS, CELLS, WIDTH

WORLD = world_of(*grid.FIELDS, ("optimism", "f8"), ("blind", "?"))
ACTIONS = [f"accelerate by {down}, {across}" for down in (-1, 0, 1) for across in (-1, 0, 1)]
_FASTEST = 3


@inner
def _car(cell: int, down: int, across: int) -> int:
    return cell | (down + _FASTEST) << BITS | (across + _FASTEST) << 2 * BITS


@inner
def _passed(cell: int, down: int, across: int, third: int) -> int:
    """Return the cell that the car is on after `third` thirds of a move."""
    return cell + (down * third + 1) // 3 * WIDTH + (across * third + 1) // 3


@inner
def _steer(speed: int, gap: int) -> int:
    """Return the next speed towards a point `gap` cells away, slow enough to stop there."""
    most = 3 if abs(gap) >= 6 else 2 if abs(gap) >= 3 else min(abs(gap), 1)
    return min(max(most if gap > 0 else -most, speed - 1), speed + 1)


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    """Drive a zigzag through solid wall, and clear a track around that path."""
    grid.scatter(world, 30, 1.0)
    start = cell = 3 * WIDTH + between(world, 3, 10)
    down, across, count, bends, width = 0, 0, 0, between(world, 2, 4), 0.3 + 0.6 * uniform(world)
    for bend in range(1, bends + 1):
        row = 3 + 25 * bend // bends
        column = between(world, 18, 28) if bend % 2 else between(world, 3, 13)
        while cell != row * WIDTH + column:
            down, across = _steer(down, row - cell // WIDTH), _steer(across, column - cell % WIDTH)
            for third in range(4):
                middle = _passed(cell, down, across, third)
                world.walls[middle] = world.walls[middle + 1] = False
                for beside in (-1, -WIDTH, WIDTH, -2 * WIDTH, 2 * WIDTH):
                    world.walls[middle + beside] &= uniform(world) > width / 2
            cell, count = cell + down * WIDTH + across, count + 1
    world.goal, world.optimism, world.blind = cell, 3 + 2 * uniform(world), uniform(world) < 0.4
    grid.flood(world, cell)
    return _car(start, 0, 0), float(count), count


@inner
def steps(world: Record, state: int, out: Record) -> None:
    cell = state % CELLS
    for action in range(9):
        down = digit(state, 1, BITS) - _FASTEST + action // 3 - 1
        across = digit(state, 2, BITS) - _FASTEST + action % 3 - 1
        free = max(abs(down), abs(across)) <= _FASTEST
        for third in range(1, 4):
            free = free and not world.walls[_passed(cell, down, across, third)]
        if free:
            offer(out, action, _car(cell + down * WIDTH + across, down, across), 1.0)


@inner
def estimate(world: Record, state: int) -> float:
    cell = state % CELLS
    straight = world.blind or world.distances[cell] == grid.FAR
    return (grid.apart(cell, world.goal) if straight else world.distances[cell]) / world.optimism


def board(world: Record, state: int) -> list[str]:
    return grid.draw(world, state, {world["goal"]: "*"})
