"""The problem `tree`: find the root of a random tree, which is generated lazily by hashing.

The branching factor, the heuristic's noise, and the shares of one-way steps and traps are drawn
anew for each problem, to give a learner variety. A trap is a region that looks like progress, and
has no way out. The low part of a state is its path from the root, as digits after a leading 1. The
part above `_PATH` is the number of steps left in a trap, or 0 outside one.
"""

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems.common import chance, offer, world_of

# These parameters are drawn for each problem. `present` is the probability that a child exists, and
# `one_way` and `traps` those that the step to it cannot be undone or enters a trap. `unequal` is
# the spread of durations. h is multiplied by `shortfall`, `noise` is its error's scale, and
# `memory` is the weight of an ancestor's error. A low `coarse` rounds h, and lets it see a trap's
# end.
_SHARES = ("present", "one_way", "traps", "unequal", "shortfall", "noise", "memory", "coarse")
WORLD = world_of(("base", "i8"), ("trap_depth", "i8"), *((name, "f8") for name in _SHARES))
ACTIONS, _PATH = [f"branch {branch}" for branch in range(12)], 2**58


@inner
def _duration(world: Record, path: int) -> float:
    """Return the duration of the step between a node and its parent."""
    return 1 + world.unequal * (2 * chance(world, path, 0) - 1)


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    """Draw a problem. Return its start, and the duration and steps of the path to the root."""
    world.base, world.trap_depth = int(2 * 5.5 ** uniform(world)), between(world, 1, 12)
    world.present, world.memory = 0.5 + 0.5 * uniform(world), uniform(world) ** 0.5
    world.one_way = min(max(3 * uniform(world) - 1.3, 0.0), 1.0)
    world.traps = max(1.5 * uniform(world) - 0.7, 0.0)
    world.unequal, world.coarse = max(1.8 * uniform(world) - 0.9, 0.0), uniform(world)
    world.shortfall, world.noise = 0.3 + 0.8 * uniform(world), 1 + 5 * uniform(world)
    path, length, count, depth = 1, 0.0, 0, between(world, 7, 34)
    while count < depth and path < _PATH // world.base**4:
        path, count = path * world.base + between(world, 0, world.base - 1), count + 1
    for above in range(count):
        length += _duration(world, path // world.base**above)
    return path, length, count


@inner
def _stranger(world: Record, word: int, depth: int) -> int:
    """Return a pseudo-random node at this depth, in any branch."""
    first = world.base ** max(depth, 1)
    return first + int(chance(world, word, 2) * first)


@inner
def _depth(world: Record, path: int) -> int:
    depth, first = 0, world.base
    while first <= path:
        depth, first = depth + 1, first * world.base
    return depth


@inner
def steps(world: Record, state: int, out: Record) -> None:
    """Write the steps from a state into `out`. The last state of a trap has none."""
    trap, path, base = state // _PATH, state % _PATH, world.base
    depth = _depth(world, path)
    # The step to the parent has a random action number, so that the number does not give it away.
    towards = int(chance(world, state, 1) * (base + 1))
    for action in range(base + 1 if trap != 1 else 0):
        child = path * base + action - (action > towards)
        if action == towards and not trap:
            offer(out, action, max(path // base, 1), _duration(world, path))
        elif chance(world, child, 3) < world.present and child < _PATH // 2:
            after = child
            if trap or chance(world, child, 4) < world.traps:
                left = trap - 1 if trap else 1 + int(chance(world, child, 6) * world.trap_depth)
                nearer = depth - 1 if action == towards or not trap else depth + 1
                after = left * _PATH + _stranger(world, child, nearer)
            elif chance(world, child, 5) < world.one_way:
                after = _stranger(world, child, depth + 1)
            offer(out, action, after, _duration(world, child))


@inner
def estimate(world: Record, state: int) -> float:
    """Return a multiple of the node's depth, with noise that is correlated along a path."""
    path, noise, weight = state % _PATH, 0.0, 1.0
    if state == 1:
        return 0.0
    if state // _PATH == 1 and world.coarse < 0.5:
        return np.inf
    depth = _depth(world, path)
    for _ in range(min(depth, 4)):
        noise += weight * (chance(world, path, 7) - 0.5)
        path, weight = path // world.base, weight * world.memory
    value = max(depth + world.noise * noise, 1.0)
    return world.shortfall * (np.ceil(value) if world.coarse < 0.3 else value)


def board(world: Record, state: int) -> list[str]:
    """Return no lines, since this problem has no picture."""
    return []
