"""The problem `rover`: collect samples on a grid, with a battery that each move drains.

A detour can leave the rover stranded. A state holds its cell, its charge, and a bit for each sample
that is still to be collected.
"""

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems import grid
from cope_gym.live.problems.common import digit, offer, with_digit, world_of
from cope_gym.live.problems.grid import BITS, CELLS, FAR, MOVES

WORLD = world_of(*grid.FIELDS, ("count", "i8"), ("samples", "i8", (5,)))
ACTIONS = [*grid.ACTIONS, "drill"]
_DRILLING = 2.0


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    """Charge the battery with a little more than a nearest-neighbour tour of the samples needs."""
    while True:
        grid.scatter(world, between(world, 8, 12), 0.22)
        count, samples = between(world, 3, 5), world.samples
        world.count, moves = count, 0
        for sample in range(count):
            samples[sample] = grid.cell_near(world, uniform(world), uniform(world))
        start = cell = grid.cell_near(world, 0.5, 0.5)
        for sample in range(count):
            grid.flood(world, cell)
            for later in range(sample, count):
                if world.distances[samples[later]] < world.distances[samples[sample]]:
                    samples[sample], samples[later] = samples[later], samples[sample]
            cell = samples[sample]
            moves += world.distances[cell]
        if 10 <= moves < FAR:
            charge = int(moves * (1 + 0.4 * uniform(world)))
            state = start | charge << BITS | (1 << count) - 1 << 2 * BITS
            return state, moves + count * _DRILLING, moves + count


@inner
def steps(world: Record, state: int, out: Record) -> None:
    cell, left = state % CELLS, digit(state, 2, BITS)
    for action in range(4 if digit(state, 1, BITS) else 0):
        if not world.walls[cell + MOVES[action]]:
            offer(out, action, state + MOVES[action] - CELLS, 1.0)
    for sample in range(world.count):
        if left >> sample & 1 and world.samples[sample] == cell:
            offer(out, 4, with_digit(state, 2, BITS, left ^ 1 << sample), _DRILLING)
            break


@inner
def estimate(world: Record, state: int) -> float:
    """Return the duration of a nearest-neighbour tour of the samples, ignoring the walls."""
    cell, left, total = state % CELLS, digit(state, 2, BITS), 0.0
    while left:
        best = FAR, 0
        for sample in range(world.count):
            if left >> sample & 1:
                if grid.apart(state % CELLS, world.samples[sample]) > digit(state, 1, BITS):
                    return np.inf
                if grid.apart(cell, world.samples[sample]) < best[0]:
                    best = grid.apart(cell, world.samples[sample]), sample
        cell, left, total = world.samples[best[1]], left ^ 1 << best[1], total + best[0] + _DRILLING
    return total


def board(world: Record, state: int) -> list[str]:
    left = [world["samples"][each] for each in range(5) if state >> 2 * BITS + each & 1]
    return grid.draw(world, state, dict.fromkeys(left, "*"))
