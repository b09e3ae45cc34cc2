"""The problem `tiles`: the 15-puzzle, with the Manhattan distance as its heuristic.

In half of the problems, a tile with a higher number takes longer to slide. A state holds the tile
in each position, and 0 for the blank.
"""

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems.common import digit, digits, offer, with_digit, world_of

WORLD, ACTIONS = world_of(("weight", "f8")), [f"slide {tile}" for tile in range(16)]
_SOLVED, _MOVES = 0xFEDCBA9876543210 - 2**64, (-4, 1, 4, -1)


@inner
def _apart(place: int, other: int) -> int:
    return abs((place >> 2) - (other >> 2)) + abs((place & 3) - (other & 3))


@inner
def _duration(world: Record, tile: int) -> float:
    return 1 + world.weight * (tile - 8)


@inner
def _slid(state: int, place: int, gap: int) -> int:
    return with_digit(with_digit(state, gap, 4, digit(state, place, 4)), place, 4, 0)


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    world.weight = 0.0 if uniform(world) < 0.5 else 0.08
    state, gap, before, length, count = _SOLVED, 0, 0, 0.0, between(world, 14, 32)
    for _ in range(count):
        place = before
        while place == before or not 0 <= place < 16 or _apart(place, gap) != 1:
            place = gap + _MOVES[between(world, 0, 3)]
        length += _duration(world, digit(state, place, 4))
        state, gap, before = _slid(state, place, gap), place, gap
    return state, length, count


@inner
def steps(world: Record, state: int, out: Record) -> None:
    gap = 0
    while digit(state, gap, 4):
        gap += 1
    for move in _MOVES:
        if 0 <= gap + move < 16 and _apart(gap, gap + move) == 1:
            tile = digit(state, gap + move, 4)
            offer(out, tile, _slid(state, gap + move, gap), _duration(world, tile))


@inner
def estimate(world: Record, state: int) -> float:
    total = 0.0
    for place in range(16):
        tile = digit(state, place, 4)
        total += (tile > 0) * _apart(place, tile) * _duration(world, tile)
    return total


def board(world: Record, state: int) -> list[str]:
    signs = "".join(" 123456789abcdef"[tile] for tile in digits(state, 16, 4))
    return [signs[row : row + 4] for row in range(0, 16, 4)]
