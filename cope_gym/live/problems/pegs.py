"""The problem `pegs`, peg solitaire: jump pegs over one another until one is left.

No jump can be undone, and most lead to dead ends. A state has a bit for each hole, eight to a row.
"""

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems.common import offer, ones, world_of

WORLD = world_of(("holes", "i8"), ("loneliness", "f8"))
_JUMPS, _WAYS = (-8, 1, 8, -1), ("north", "east", "south", "west")
ACTIONS = [f"jump {way} from {hole // 8}, {hole % 8}" for hole in range(56) for way in _WAYS]
_BOARDS = 0x1C1C7F7F7F1C1C, 0x3F3F3F3F3F3F, 0x1F1F1F1F1F  # The boards are a cross and two squares.


@inner
def _shifted(holes: int, by: int) -> int:
    return holes >> by if by > 0 else holes << -by


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    """Play backwards from one peg."""
    world.holes, count = _BOARDS[between(world, 0, 2)], between(world, 9, 16)
    world.loneliness = max(uniform(world) - 0.3, 0.0)
    state = 0
    for _ in range(5000):
        if ones(state) > count:
            break
        hole, jump = between(world, 0, 55), _JUMPS[between(world, 0, 3)]
        if state >> hole & 1 and 0 <= hole + 2 * jump < 56:
            landing = 1 << hole + jump | 1 << hole + 2 * jump
            if landing & world.holes & ~state == landing:
                state ^= landing | 1 << hole
        elif not state:
            state = 1 << hole & world.holes
    return state, ones(state) - 1.0, ones(state) - 1


@inner
def steps(world: Record, state: int, out: Record) -> None:
    for way in range(4):
        jump = _JUMPS[way]
        starts = state & _shifted(state, jump) & _shifted(world.holes & ~state, 2 * jump)
        while starts:
            hole, starts = ones((starts & -starts) - 1), starts & starts - 1
            changed = 1 << hole | 1 << hole + jump | 1 << hole + 2 * jump
            offer(out, 4 * hole + way, state ^ changed, 1.0)


@inner
def estimate(world: Record, state: int) -> float:
    """Count the jumps left, and in some problems add a penalty for each isolated peg."""
    alone = state & ~(state << 1 | state >> 1 | state << 8 | state >> 8)
    return ones(state) - 1 + world.loneliness * ones(alone) if state & state - 1 else 0.0


def board(world: Record, state: int) -> list[str]:
    signs = ["#" if not world["holes"] >> h & 1 else " o"[state >> h & 1] for h in range(56)]
    return ["".join(signs[row : row + 7]) for row in range(0, 56, 8)]
