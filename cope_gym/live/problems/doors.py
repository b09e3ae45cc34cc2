"""The problem `doors`: cross a grid of rooms, whose doors each close for good at some time.

A state is the agent's cell. The heuristic is the Manhattan distance to the goal.
"""

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems import grid
from cope_gym.live.problems.common import offer_between, world_of
from cope_gym.live.problems.grid import CELLS, FAR, MOVES, WIDTH

WORLD, ACTIONS = world_of(*grid.FIELDS, ("closes", "f4", (CELLS,))), grid.ACTIONS


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    start, length = 0, FAR
    while length == FAR:
        room = between(world, 4, 6)
        grid.scatter(world, between(world, 18, 30) // room * room - 1, 0.1)
        for line in range(room, world.size, room):
            for corner in range(0, world.size, room):
                for along, across in ((1, WIDTH), (WIDTH, 1)):
                    door = between(world, 1, room - 1) if uniform(world) < 0.8 else 0
                    for place in range(1, room + 1):
                        world.walls[line * across + (corner + place) * along] = place != door
        start, world.goal = grid.cell_near(world, 0.2, 0.2), grid.cell_near(world, 0.8, 0.8)
        grid.flood(world, start)
        length = world.distances[world.goal]
    for cell in range((world.size + 2) * WIDTH):
        world.closes[cell] = np.inf
        if cell % WIDTH % room == 0 or cell // WIDTH % room == 0:
            world.closes[cell] = (world.distances[cell] + 3) * (0.5 + slack * uniform(world))
    cell = world.goal
    while cell != start:  # The doors on one shortest path stay open long enough.
        spare = (slack - 1) * (0.3 + 0.7 * uniform(world))
        world.closes[cell] = max(world.closes[cell], (world.distances[cell] + 3) * (1 + spare))
        for move in MOVES:
            if world.distances[cell + move] < world.distances[cell]:
                cell += move
                break
    return start, float(length), length


@inner
def steps(world: Record, state: int, out: Record) -> None:
    for action in range(4):
        cell = state + MOVES[action]
        if not world.walls[cell]:
            offer_between(out, action, cell, 1.0, 0.0, float(world.closes[cell]))


@inner
def estimate(world: Record, state: int) -> float:
    return float(grid.apart(state, world.goal))


def board(world: Record, state: int) -> list[str]:
    doors = np.flatnonzero(np.isfinite(world["closes"]) & (world["walls"] == 0)).tolist()
    return grid.draw(world, state, dict.fromkeys(doors, "+") | {world["goal"]: "*"})
