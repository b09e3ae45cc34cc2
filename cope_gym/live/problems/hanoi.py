"""Rebuild the towers of Hanoi on four pegs. Discs must leave their place to let larger ones by.

A state holds each disc's peg, the smallest first. A larger disc takes longer to move.
"""

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between
from cope_gym.live.problems.common import digit, digits, offer, with_digit, world_of

WORLD = world_of(("discs", "i8"), ("goal", "i8"))
ACTIONS = [f"move from {source} to {target}" for source in range(4) for target in range(4)]


@inner
def _top(world: Record, state: int, peg: int) -> int:
    disc = 0
    while disc < world.discs and digit(state, disc, 2) != peg:
        disc += 1
    return disc


@inner
def _duration(disc: int) -> float:
    return 1 + disc / 4


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    """Play away from the goal, mostly with the larger discs, and never with one twice in a row."""
    world.discs = between(world, 6, 9)
    world.goal = state = between(world, 0, 4**world.discs - 1)
    length, count, moved = 0.0, between(world, 12, 24), -1
    for _ in range(count):
        best, tries = (-1, 0), 0
        while tries < 8 or best[0] < 0:
            disc, peg = _top(world, state, between(world, 0, 3)), between(world, 0, 3)
            if best[0] < disc < _top(world, state, peg) and (disc != moved or tries > 99):
                best = disc, peg
            tries += 1
        moved = best[0]
        state, length = with_digit(state, moved, 2, best[1]), length + _duration(moved)
    return state, length, count


@inner
def steps(world: Record, state: int, out: Record) -> None:
    for action in range(16):
        disc = _top(world, state, action // 4)
        if disc < _top(world, state, action % 4):
            offer(out, action, with_digit(state, disc, 2, action % 4), _duration(disc))


@inner
def estimate(world: Record, state: int) -> float:
    """One move for each disc out of place, and two for one that is in a larger one's way."""
    total, needed = 0.0, 0
    for disc in range(world.discs - 1, -1, -1):
        peg, home = digit(state, disc, 2), digit(world.goal, disc, 2)
        if peg != home or needed >> peg & 1:
            total += _duration(disc) * (1 + (peg == home))
            needed |= 1 << peg | 1 << home
    return total


def board(world: Record, state: int) -> list[str]:
    pegs = digits(state, world["discs"], 2)
    towers = ["".join(str(d + 1) for d, at in enumerate(pegs) if at == peg) for peg in range(4)]
    return [
        " ".join(row) for row in zip(*(tower.rjust(len(pegs)) for tower in towers), strict=True)
    ]
