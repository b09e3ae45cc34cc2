"""The problem `maze`: cross a grid with long walls. Every move can be undone.

A state is the agent's cell. The heuristic is the Manhattan distance, to which the walls give local
minima.
"""

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems import grid
from cope_gym.live.problems.common import offer, world_of
from cope_gym.live.problems.grid import FAR, MOVES, WIDTH

WORLD, ACTIONS = world_of(*grid.FIELDS, ("bars", "i8")), grid.ACTIONS


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    while True:
        size = between(world, 14, 30)
        grid.scatter(world, size, 0.25 * uniform(world))
        world.bars = between(world, size // 3, size)
        for _ in range(world.bars):
            cell = between(world, 1, size) * WIDTH + between(world, 1, size)
            move = MOVES[between(world, 0, 3)]
            for _ in range(between(world, 3, size // 2)):
                if 0 < cell % WIDTH <= size and 0 < cell // WIDTH <= size:
                    world.walls[cell] = True
                    cell += move
        start, world.goal = grid.cell_near(world, 0.2, 0.2), grid.cell_near(world, 0.8, 0.8)
        grid.flood(world, world.goal)
        if world.distances[start] < FAR:
            return start, float(world.distances[start]), world.distances[start]


@inner
def steps(world: Record, state: int, out: Record) -> None:
    for action in range(4):
        if not world.walls[state + MOVES[action]]:
            offer(out, action, state + MOVES[action], 1.0)


@inner
def estimate(world: Record, state: int) -> float:
    return float(grid.apart(state, world.goal))


def board(world: Record, state: int) -> list[str]:
    return grid.draw(world, state, {world["goal"]: "*"})
