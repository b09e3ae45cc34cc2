"""The problem `hanoi`: reach a given arrangement of the towers of Hanoi, on four pegs.

Small discs must leave their goal pegs to let larger ones pass, and a larger disc takes longer to
move. A state holds each disc's peg, the smallest disc first.
"""

from cope_gym.kernel.compiler.jit import Record, inner, wide
from cope_gym.kernel.rng import between
from cope_gym.live.problems.common import OFFERS, digit, digits, offer, with_digit, world_of

_MOST, _EXPLORED = 8, 3000  # the most discs, and the most states that `deal` explores
WORLD = world_of(
    *(("discs", "i8"), ("goal", "i8"), ("trial", OFFERS), ("met", "u1", (4**_MOST,))),
    *(
        (name, kind, (_EXPLORED,))
        for name, kind in (("states", "i4"), ("moves", "u1"), ("times", "f8"))
    ),
)
ACTIONS = [f"move from {source} to {target}" for source in range(4) for target in range(4)]


@inner
def _top(world: Record, state: int, peg: int) -> int:
    """Return the smallest disc on a peg, or the number of discs if the peg is empty."""
    disc = 0
    while disc < world.discs and digit(state, disc, 2) != peg:
        disc += 1
    return disc


@inner
def _duration(disc: int) -> float:
    return 1 + disc / 4


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    """Search outwards from the goal, breadth first, and start from one of the furthest states."""
    world.discs, out, done, found = between(world, 6, _MOST), world.trial, 0, 1
    world.goal = world.states[0] = between(world, 0, 4**world.discs - 1)
    world.met[world.goal] = True
    while found + 6 <= _EXPLORED:
        out.count = 0
        steps(world, wide(world.states[done]), out)
        for step in range(out.count):
            if not world.met[out.state[step]]:
                world.met[out.state[step]], world.states[found] = True, out.state[step]
                world.moves[found] = world.moves[done] + 1
                world.times[found] = world.times[done] + out.duration[step]
                found += 1
        done += 1
    start = between(world, done, found - 1)
    return wide(world.states[start]), world.times[start], wide(world.moves[start])


@inner
def steps(world: Record, state: int, out: Record) -> None:
    tops = (
        _top(world, state, 0),
        _top(world, state, 1),
        _top(world, state, 2),
        _top(world, state, 3),
    )
    for action in range(16):
        disc = tops[action // 4]
        if disc < tops[action % 4]:
            offer(out, action, with_digit(state, disc, 2, action % 4), _duration(disc))


@inner
def estimate(world: Record, state: int) -> float:
    """Count one move for each misplaced disc, and two for a placed one that blocks a larger one."""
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
