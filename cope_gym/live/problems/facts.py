"""The problem `facts`: a random propositional planning task, as in STRIPS.

A state has a bit for each fact. Each action (a rule) has preconditions on some facts and flips
some. The goal is that the first few facts are all false, and the heuristic counts the true ones.
The task's size, its share of reversible actions and the heuristic's weights are drawn anew for each
problem.
"""

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems.common import MOST_STEPS, offer, ones, world_of

WORLD = world_of(
    *(("facts", "i8"), ("count", "i8"), ("wanted", "i8"), ("worth", "f8"), ("hint", "f8")),
    *((name, "i8", (MOST_STEPS,)) for name in ("reads", "needs", "changes")),
    ("takes", "f8", (MOST_STEPS,)),
)
ACTIONS = [f"rule {rule}" for rule in range(MOST_STEPS)]


@inner
def _some(world: Record, count: int) -> int:
    """Return a bit mask of up to `count` random facts."""
    facts = 0
    for _ in range(count):
        facts |= 1 << between(world, 0, world.facts - 1)
    return facts


@inner
def _add(world: Record, reads: int, state: int, changes: int, takes: float) -> None:
    """Insert, at a random index, a rule that requires the facts `reads` to be as in `state`."""
    place = between(world, 0, world.count)
    for column, value in (
        (world.reads, reads),
        (world.needs, state & reads),
        (world.changes, changes),
    ):
        column[world.count] = column[place]
        column[place] = value
    world.takes[world.count] = world.takes[place]
    world.takes[place] = takes
    world.count += 1


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    """Build a plan's rules backwards from the goal, with decoy rules that apply along the way."""
    world.facts, world.count, count = between(world, 24, 60), 0, between(world, 8, 22)
    world.wanted = (1 << int(world.facts * (0.5 + 0.5 * uniform(world)))) - 1
    undone = min(max(3 * uniform(world) - 0.8, 0.0), 1.0)
    unequal, needs = max(1.8 * uniform(world) - 0.9, 0.0), between(world, 1, 4)
    state, length, decoys, tries = 0, 0.0, 2 * uniform(world), between(world, 1, 3)
    for step in range(count):
        for real in range(2):
            changes = 0
            # Prefer real rules that lead towards the goal, and decoys that do not.
            for _ in range(tries):
                changes = _some(world, between(world, 1, 3))
                if (changes & state == 0) == real:
                    break
            reads, takes = changes | _some(world, needs), 1 + unequal * (2 * uniform(world) - 1)
            spare = MOST_STEPS - world.count - 2 * (count - step)
            if real:
                state, length = state ^ changes, length + takes
            if real or (spare >= 2 and uniform(world) < decoys):
                _add(world, reads, state, changes, takes)
                if uniform(world) < undone:
                    _add(world, reads, state ^ changes, changes, takes)
    world.hint = max(uniform(world) - 0.3, 0.0)
    world.worth = (0.4 + 0.7 * uniform(world)) * length / (1 + ones(state & world.wanted))
    return state, length, count


@inner
def steps(world: Record, state: int, out: Record) -> None:
    for rule in range(world.count):
        if state & world.reads[rule] == world.needs[rule]:
            offer(out, rule, state ^ world.changes[rule], world.takes[rule])


@inner
def estimate(world: Record, state: int) -> float:
    wrong = ones(state & world.wanted)
    return world.worth * (wrong + world.hint * ones(state & ~world.wanted)) if wrong else 0.0


def board(world: Record, state: int) -> list[str]:
    signs = "".join(" o"[state >> fact & 1] for fact in range(world["facts"])).ljust(64, "#")
    return [signs[row : row + 8] for row in range(0, 64, 8)]
