"""The problem `pancakes`: sort a stack by repeatedly flipping some pancakes at its top.

The branching factor is high, and every flip can be undone. A state holds the size of each pancake,
from the top down.
"""

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between
from cope_gym.live.problems.common import digit, digits, offer, with_digit, world_of

WORLD = world_of(("size", "i8"), ("overlooked", "i8"), ("sorted", "i8"))
ACTIONS = [f"flip {count}" for count in range(16)]


@inner
def _flipped(state: int, count: int) -> int:
    top = 0
    for place in range(count):
        top = top << 4 | digit(state, place, 4)
    return state >> 4 * count << 4 * count | top


@inner
def _gaps(world: Record, state: int, smallest: int) -> int:
    """Count adjacent pancakes whose sizes differ by more than 1, ignoring sizes below `smallest`.

    A flip removes at most one such gap.
    """
    # The plate counts as the largest pancake.
    count, state = 0, with_digit(state, world.size, 4, world.size)
    for place in range(world.size):
        upper, lower = digit(state, place, 4), digit(state, place + 1, 4)
        count += (abs(upper - lower) > 1) & (min(upper, lower) >= smallest)
    return count


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    world.size, world.overlooked, state = between(world, 8, 13), between(world, 0, 2), 0
    for place in range(world.size):
        state = with_digit(state, place, 4, place)
    world.sorted, count = state, between(world, world.size - 2, world.size + 1)
    for _ in range(count):
        after = state
        for _ in range(8):  # Prefer a flip that makes a gap, so that the plan is a good one.
            after = _flipped(state, between(world, 2, world.size))
            if _gaps(world, after, 0) > _gaps(world, state, 0):
                break
        state = after
    return state, float(count), count


@inner
def steps(world: Record, state: int, out: Record) -> None:
    for count in range(2, world.size + 1):
        offer(out, count, _flipped(state, count), 1.0)


@inner
def estimate(world: Record, state: int) -> float:
    """Return the gap heuristic, weakened by ignoring the `overlooked` smallest pancakes."""
    return 0.0 if state == world.sorted else max(_gaps(world, state, world.overlooked), 1.0)


def board(world: Record, state: int) -> list[str]:
    return [("o" * (2 * size + 1)).center(25) for size in digits(state, world["size"], 4)]
