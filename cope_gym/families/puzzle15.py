"""The family `puzzle15`, the paper's benchmark: a snapshot of A* on the 15-puzzle.

A* runs from a random board (the root) until its open list is long enough. Each open node becomes a
process, whose prefix is the path to it. Its distributions are looked up by its Manhattan distance
h, in the histograms of `puzzle_statistics.py`: the completion time is the number of expansions that
A* needs, and the deadline is the goal's deadline, `goal_by`, minus the solution's length.
"""

from collections import Counter
from functools import lru_cache
from itertools import product
from threading import get_ident
from typing import NamedTuple

import numpy as np

from cope_gym.checks import values
from cope_gym.distribution import NEVER, Distribution, Time
from cope_gym.families import puzzle_statistics
from cope_gym.families.base import CompiledFamily
from cope_gym.families.puzzle_search import (
    MOVES,
    OPEN_LIST_FULL,
    AStar,
    a_star,
    new_search,
    pop,
    walk,
)
from cope_gym.instance import Action
from cope_gym.kernel import rng
from cope_gym.kernel.compiler.jit import inner, nogil, wide
from cope_gym.kernel.full_observation import Padding
from cope_gym.kernel.problem_batch import (
    ProblemBatch,
    Sizes,
    copy_records,
    new_problems,
    problem_in,
)
from cope_gym.kernel.tables import INFINITY, Problem, derive_deadlines, derive_prefix, set_step
from cope_gym.mdp.packing import PointPool

_WALK = 30  # The root is this many random moves from the goal, which bounds f for expanded nodes.
_LEAST_ROOT_H = 17
_H_VALUES = _WALK + 3
_LEVELS = 2  # An open node's level is 0 if it has the lowest f, and 1 if its f is 2 higher.
# On most boards, A* finds the goal before its open list is longer than this.
_MAX_PROCESSES = 1_000

# The offsets of a node's two distributions in the recipe's arrays, and the goal's deadline. A
# `checkpoints_end` of 0 means that there are no statistics for such a node.
_PROFILE_FIELDS = "checkpoints", "checkpoints_end", "deadlines", "deadlines_end", "goal_by"
_PROFILE = np.dtype([(name, "i8") for name in _PROFILE_FIELDS])


class PuzzleRecipe(NamedTuple):
    """The family's options, and the distributions of every kind of node, for kernels to read."""

    processes: int
    duration: int
    profiles: np.ndarray  # [h of the root, h of the node, its level] _PROFILE
    checkpoints: np.ndarray
    deadlines: np.ndarray


class BoardSpace(NamedTuple):
    """Scratch memory for generating one instance."""

    search: AStar
    # [h, level], flattened: the first process of that kind. Later ones share its distributions.
    placed: np.ndarray
    nodes: np.ndarray  # [process]: the index of its node in `search.nodes`


def own_scratch(processes: int) -> BoardSpace:
    """Return the calling thread's scratch memory."""
    return _scratch(get_ident(), processes)


@lru_cache(maxsize=64)
def _scratch(thread: int, processes: int) -> BoardSpace:
    search = new_search(32 * processes + 64)
    return BoardSpace(
        search, np.zeros(_H_VALUES * _LEVELS, np.int64), np.zeros(processes, np.int64)
    )


class Puzzle15(CompiledFamily):
    """Each open node is a process, and its path is the prefix.

    The goal must be reached by `deadline_factor` times the h of the root or, with
    `deadline_from="node"`, of the node. Completion times are grouped into `buckets` ranges;
    `None` keeps every value.
    """

    name = "puzzle15"
    _fitted = False

    def __init__(
        self,
        num_processes: int = 20,
        action_duration: int = 3,
        deadline_factor: float = 4,
        buckets: int | None = 10,
        deadline_from: str = "root",
    ) -> None:
        count = values.whole(num_processes, "num_processes", 1, _MAX_PROCESSES)
        duration = values.whole(action_duration, "action_duration", 1)
        factor = values.real(deadline_factor, "deadline_factor", 0, 100_000)
        if buckets is not None:
            buckets = values.whole(buckets, "buckets", 1)
        deadline_from = values.choice(deadline_from, "deadline_from", ("root", "node"))
        self._recipe = PuzzleRecipe(
            count, duration, *_tables(factor, buckets, deadline_from, self._fitted)
        )
        self.max_processes, self.max_actions = count, len(MOVES)
        steps, checkpoints, deadlines = (size + 1 for size in self.padding())
        kinds = min(count, self._recipe.profiles[0].size)
        self.room = Sizes(count, count * steps, kinds * checkpoints, kinds * deadlines)

    def padding(self) -> Padding:
        profiles = self._recipe.profiles
        return Padding(
            _WALK + 1,
            int((profiles["checkpoints_end"] - profiles["checkpoints"]).max()) - 1,
            int((profiles["deadlines_end"] - profiles["deadlines"]).max()) - 1,
        )

    def action_name(self, action: int) -> str:
        return MOVES[action]

    def fixed_actions(self) -> dict[str, Action]:
        return dict.fromkeys(MOVES, Action(self._recipe.duration))

    def new_problems(self, slots: int) -> ProblemBatch:
        """Allocate a batch whose slots share the distributions, which then fit the CPU cache."""
        problems, recipe = (
            new_problems(slots, self.room._replace(checkpoints=0, deadlines=0)),
            self._recipe,
        )
        pools = recipe.checkpoints[None], recipe.deadlines[None]
        return problems._replace(checkpoints=pools[0], deadlines=pools[1], shared=True)

    def fill(self, problems: ProblemBatch, slots: np.ndarray, seeds: np.ndarray) -> ProblemBatch:
        _fill.unchecked(problems, slots, seeds, self._recipe, own_scratch(self.max_processes))
        return problems


def _normalised(counts: dict[Time, int], *, completion: bool) -> Distribution:
    total = sum(counts.values())
    return Distribution(((t, n / total) for t, n in counts.items()), completion=completion)


@lru_cache(maxsize=1024)
def _distributions(
    kind: int | str, goal_by: int, buckets: int | None
) -> tuple[Distribution, Distribution]:
    """Return a node's distributions of completion time and deadline.

    `kind` is an h in the paper's statistics, or a key in the fitted ones. Completion times are
    rounded up to the ends of `buckets` equal ranges, and those past the last deadline become
    `never`.
    """
    statistics = (
        puzzle_statistics.shipped()[kind]
        if isinstance(kind, int)
        else puzzle_statistics.fitted()[kind]
    )
    lengths = statistics["lengths"]
    latest, least = goal_by - min(lengths), max(min(statistics["expansions"]), 1)
    span = latest - least + 1
    times: Counter[Time] = Counter()
    for expansions, count in statistics["expansions"].items():
        time = max(expansions, 1)
        if time > latest:
            times[NEVER] += count
        elif buckets is None:
            times[time] += count
        else:
            bucket = (time - least) * buckets // span
            times[least + ((bucket + 1) * span - 1) // buckets] += count
    deadlines: dict[Time, int] = {goal_by - length: count for length, count in lengths.items()}
    return _normalised(times, completion=True), _normalised(deadlines, completion=False)


@lru_cache(maxsize=16)
def _tables(
    factor: float, buckets: int | None, deadline_from: str, fitted: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Precompute the `profiles`, `checkpoints` and `deadlines` of a `PuzzleRecipe`."""
    profiles = np.zeros((_H_VALUES, _H_VALUES, _LEVELS if fitted else 1), _PROFILE)
    checkpoints, deadlines = PointPool(), PointPool()
    roots = range(_LEAST_ROOT_H + 1, _WALK + 1, 2)  # A walk of even length ends at an even h.
    for root_h, h, level in product(roots, range(_H_VALUES), range(profiles.shape[2])):
        if h + h % 2 in puzzle_statistics.shipped():
            goal_by = int(factor * (root_h if deadline_from == "root" else h))
            key = puzzle_statistics.fitted_key(root_h, h, level)
            kind = key if fitted and key in puzzle_statistics.fitted() else h + h % 2
            m, d = _distributions(kind, goal_by, buckets)
            first_m, first_d = checkpoints.add(m), deadlines.add(d)
            ends = first_m + len(m.times) + 1, first_d + len(d) + 1
            profiles[root_h, h, level] = first_m, ends[0], first_d, ends[1], goal_by
    return profiles, checkpoints.array(), deadlines.array()


@inner
def _write_processes(
    problem: Problem, recipe: PuzzleRecipe, scratch: BoardSpace, shared: bool
) -> bool:
    """Turn the best open nodes into processes. Return False if one of them has no statistics."""
    search, placed = scratch.search, scratch.placed
    for kind in range(len(placed)):
        placed[kind] = -1
    steps = checkpoints = deadlines = 0
    for index in range(len(problem.processes)):
        scratch.nodes[index] = pop(search)
        node, process = search.nodes[scratch.nodes[index]], problem.processes[index]
        best, levels = search.nodes[scratch.nodes[0]], recipe.profiles.shape[2]
        level = min(wide(node.g + node.h > best.g + best.h), levels - 1)
        profile, kind = (
            recipe.profiles[search.nodes[0].h, node.h, level],
            wide(node.h) * levels + level,
        )
        if profile.checkpoints_end == 0:
            return False
        if placed[kind] >= 0:
            problem.processes[index] = problem.processes[placed[kind]]
        else:
            placed[kind] = index
            process.first_checkpoint = profile.checkpoints if shared else checkpoints
            process.first_deadline = profile.deadlines if shared else deadlines
            if not shared:
                first, end = profile.checkpoints, profile.checkpoints_end
                copy_records(recipe.checkpoints, first, end, problem.checkpoints, checkpoints)
                checkpoints += end - first
                first, end = profile.deadlines, profile.deadlines_end
                copy_records(recipe.deadlines, first, end, problem.deadlines, deadlines)
                deadlines += end - first
            derive_deadlines(process, problem.deadlines)
        process.first_step, process.length = steps, node.g
        for depth in range(process.length - 1, -1, -1):
            set_step(problem.steps[steps + depth], node.move, recipe.duration, 0, INFINITY)
            node = search.nodes[node.parent]
        derive_prefix(process, problem.steps)
        steps += process.length + 1
    return True


@inner
def generate(
    problems: ProblemBatch, slot: int, seed: int, recipe: PuzzleRecipe, scratch: BoardSpace
) -> None:
    """Write the instance of `seed` into `slot`. The A* search that made it stays in `scratch`."""
    problems.counts[slot] = recipe.processes
    problem, search = problem_in(problems, slot), scratch.search
    rng.seed_stream(search.counters[0], seed)
    while True:
        walk(search.nodes[0], _WALK, _LEAST_ROOT_H, search.counters[0])
        full = a_star(search, recipe.processes, len(search.nodes)) == OPEN_LIST_FULL
        if full and _write_processes(problem, recipe, scratch, problems.shared):
            return


@nogil
def _fill(
    problems: ProblemBatch,
    slots: np.ndarray,
    seeds: np.ndarray,
    recipe: PuzzleRecipe,
    scratch: BoardSpace,
) -> None:
    for index in range(len(slots)):
        generate(problems, slots[index], seeds[index], recipe, scratch)
