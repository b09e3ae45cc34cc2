"""The problem `shuffles`: a random permutation puzzle, in the manner of Rubik's puzzles.

The task is to sort a row of tokens. Each action (a shuffle) rotates the tokens in a few positions,
and the shuffles are drawn anew for each problem. In some problems they have no inverses, and are
undone only by repetition. A state holds the token in each position.
"""

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems.common import digit, digits, offer, shuffled, with_digit, world_of

_MOST, _LONGEST = 12, 8  # the most shuffles, and the widest span of positions for one
WORLD = world_of(
    *(("size", "i8"), ("count", "i8"), ("goal", "i8"), ("both_ways", "?"), ("sight", "f8")),
    *(("worth", "f8"), ("lengths", "i8", (_MOST,)), ("places", "i8", (_MOST, _LONGEST))),
)
ACTIONS = [f"turn {shuffle} {way}" for shuffle in range(_MOST) for way in ("on", "back")]


@inner
def _turned(world: Record, state: int, action: int) -> int:
    places, length, after = world.places[action // 2], world.lengths[action // 2], state
    for index in range(length):
        source = places[(index + 1 - 2 * (action % 2)) % length]
        after = with_digit(after, places[index], 4, digit(state, source, 4))
    return after


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    """Scramble the goal, preferring moves that raise the heuristic."""
    size, alike, reach = between(world, 9, 15), between(world, 1, 3), between(world, 4, _LONGEST)
    world.size, world.count, world.both_ways = size, between(world, 4, _MOST), uniform(world) < 0.7
    world.sight, world.worth, state = max(2 * uniform(world) - 0.8, 0.0), 1.0, 0
    for shuffle in range(world.count):
        world.lengths[shuffle] = between(world, 2, 4)
        shuffled(world, world.places[shuffle], reach)
        for index in range(reach):
            world.places[shuffle, index] += (size - reach) * shuffle // (world.count - 1)
    for place in range(size):
        state = with_digit(state, place, 4, place - place % alike)
    world.goal, count = state, between(world, 6, 14)
    for _ in range(count):
        after = state
        for _ in range(3):
            after = _turned(world, state, 2 * between(world, 0, world.count - 1) + 1)
            if estimate(world, after) > estimate(world, state):
                break
        state = after
    world.worth = (0.4 + 0.6 * uniform(world)) * count / (1 + estimate(world, state))
    return state, float(count), count


@inner
def steps(world: Record, state: int, out: Record) -> None:
    for action in range(0, 2 * world.count, 2 - world.both_ways):
        offer(out, action, _turned(world, state, action), 1.0)


@inner
def estimate(world: Record, state: int) -> float:
    """Count the misplaced tokens, and in some problems add how wrong each one is."""
    total = 0.0
    for place in range(world.size):
        apart = abs(digit(state, place, 4) - digit(world.goal, place, 4))
        total += (apart > 0) + world.sight * apart
    return world.worth * total


def board(world: Record, state: int) -> list[str]:
    return ["".join(f"{token:x}" for token in digits(state, world["size"], 4))]
