"""The problem `roads`: cross a lattice whose roads may be missing, slow or one-way.

The number of dimensions, from two to ten, and the share of each kind of road are drawn anew for
each problem. A state is a junction, with `bits` bits for each coordinate. The heuristic is a
multiple of the Manhattan distance.
"""

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inner, wide
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems.common import OFFERS, chance, digit, digits, offer, world_of

_JUNCTIONS, _BITS = 1024, 10
WORLD = world_of(
    *(("bits", "i8"), ("goal", "i8"), ("trial", OFFERS), ("times", "f8", (_JUNCTIONS,))),
    *((name, "f8") for name in ("present", "one_way", "slow", "pace")),
    *((name, "i2", (_JUNCTIONS,)) for name in ("moves", "queue", "queued")),
)
ACTIONS = [f"{way} along {axis}" for axis in range(_BITS) for way in ("down", "up")]


@inner
def _explore(world: Record, start: int) -> None:
    """Find the quickest route from `start` to the goal, by the Bellman-Ford-Moore algorithm."""
    for junction in range(_JUNCTIONS):
        world.times[junction], world.queued[junction] = np.inf, False
    world.times[start], world.moves[start], world.queue[0] = 0, 0, start
    out, done, found = world.trial, 0, 1
    while done < found:
        here, done, out.count = world.queue[done % _JUNCTIONS], done + 1, 0
        world.queued[here] = False
        steps(world, wide(here), out)
        for step in range(out.count):
            there, time = out.state[step], world.times[here] + out.duration[step]
            if time < min(world.times[there], world.times[world.goal]):
                world.times[there], world.moves[there] = time, world.moves[here] + 1
                if not world.queued[there]:
                    world.queued[there], world.queue[found % _JUNCTIONS] = True, there
                    found += 1


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    world.bits = (1, 2, 3, 5)[between(world, 0, 3)]
    world.present = (0.24, 0.26, 0.38, 0.62)[min(world.bits - 1, 3)] + 0.15 * uniform(world)
    world.one_way, world.slow = max(2 * uniform(world) - 1, 0.0), max(12 * uniform(world) - 5, 0.0)
    last = (1 << _BITS // world.bits * world.bits) - 1
    world.pace = 1 + world.slow / 4 * uniform(world)
    while True:
        start, world.goal = between(world, 0, last), between(world, 0, last)
        if estimate(world, start) >= 7 * world.pace:
            _explore(world, start)
            if world.times[world.goal] < np.inf:
                return start, world.times[world.goal], wide(world.moves[world.goal])


@inner
def steps(world: Record, state: int, out: Record) -> None:
    for action in range(2 * (_BITS // world.bits)):
        way = 2 * (action % 2) - 1
        if 0 <= digit(state, action // 2, world.bits) + way < 1 << world.bits:
            after = state + (way << action // 2 * world.bits)
            road = min(state, after) * _JUNCTIONS + max(state, after)
            side = action % 2 * (chance(world, road, 2) < world.one_way)
            luck = chance(world, road, side) / world.present
            if luck < 1:
                offer(out, action, after, 1 + world.slow * luck * luck * luck)


@inner
def estimate(world: Record, state: int) -> float:
    total = 0
    for axis in range(_BITS // world.bits):
        total += abs(digit(state, axis, world.bits) - digit(world.goal, axis, world.bits))
    return world.pace * total


def board(world: Record, state: int) -> list[str]:
    """Draw a line for each dimension, with the agent's coordinate and the goal's."""
    rows = [[" "] * 2 ** int(world["bits"]) for _ in range(_BITS // world["bits"])]
    for junction, sign in (world["goal"], "*"), (state, "@"):
        for row, place in zip(rows, digits(junction, len(rows), world["bits"]), strict=True):
            row[place] = sign
    return ["".join(row) for row in rows]
