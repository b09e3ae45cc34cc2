"""The problem `trains`: cross a grid of stations by trains that leave at fixed times.

A state is a station. Each train that leaves it is a step that can start only at its departure time.
"""

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between
from cope_gym.live.problems import grid
from cope_gym.live.problems.common import chance, offer_between, world_of
from cope_gym.live.problems.grid import FAR, MOVES

WORLD, ACTIONS = world_of(*grid.FIELDS, ("period", "i8")), grid.ACTIONS
_TRAINS = 16  # the number of departures on each line


@inner
def _line(world: Record, station: int, way: int) -> tuple[int, int]:
    """Return the first departure and the travel time from `station` in the direction `way`."""
    takes = 10 + int(chance(world, station, 4 + way) * 30)
    return int(chance(world, station, way) * world.period), takes


@inner
def _journey(world: Record, station: int) -> int:
    """Return when a journey by the fewest stations ends, if it takes each earliest arrival."""
    time = 0
    for left in range(world.distances[station] - 1, -1, -1):
        best = FAR, 0
        for way in range(4):
            first, takes = _line(world, station, way)
            there = time + (first - time) % world.period + takes
            if world.distances[station + MOVES[way]] == left and there < best[0]:
                best = there, station + MOVES[way]
        time, station = best
    return time


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    while True:
        grid.scatter(world, between(world, 8, 13), 0.3)
        start, world.goal = grid.cell_near(world, 0.2, 0.2), grid.cell_near(world, 0.9, 0.9)
        grid.flood(world, world.goal)
        world.period = between(world, 60, 180)
        if 8 <= world.distances[start] <= 20:
            length = _journey(world, start)
            if length < _TRAINS * world.period:
                return start, float(length), world.distances[start]


@inner
def steps(world: Record, state: int, out: Record) -> None:
    for way in range(4):
        if not world.walls[state + MOVES[way]]:
            first, takes = _line(world, state, way)
            for train in range(_TRAINS):
                leaves = float(first + train * world.period)
                offer_between(out, way, state + MOVES[way], float(takes), leaves, leaves)


@inner
def estimate(world: Record, state: int) -> float:
    return (25 + world.period / 4) * grid.apart(state, world.goal)


def board(world: Record, state: int) -> list[str]:
    return grid.draw(world, state, {world["goal"]: "*"})
