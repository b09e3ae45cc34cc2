"""A fixed list of instances, used as a family."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from cope_gym.checks import values
from cope_gym.checks.errors import CopeError
from cope_gym.families.base import Family, check_seed, require_draws, seeds_of, write_draw
from cope_gym.instance import Instance
from cope_gym.kernel.compiler.jit import nogil
from cope_gym.kernel.full_observation import Padding
from cope_gym.kernel.hidden_draws import DRAW
from cope_gym.kernel.problem_batch import ProblemBatch, Sizes, copy_records
from cope_gym.kernel.tables import DTYPES, Problem
from cope_gym.mdp.packing import pack, padding_for


class Collection(Family):
    """A family whose seed `s` gives instance `s % len(members)`. All splits share its members.

    The members' arrays are concatenated into one pool, from which a kernel copies them at reset.
    """

    thread_safe = True

    def __init__(self, members: Iterable[Instance], name: str = "instances") -> None:
        self.members = tuple(members)
        if not self.members:
            raise CopeError("the list of instances is empty")
        self.name = name
        packed = [pack(member) for member in self.members]
        sizes = np.array([[len(table) for table in problem] for problem in packed], np.int64)
        self.room = Sizes._make(sizes.max(axis=0).tolist())
        self.max_processes = self.room.processes
        self.max_actions = max(len(member.actions) for member in self.members)
        self._offsets = np.vstack([np.zeros(4, np.int64), sizes.cumsum(axis=0)])
        self._pool = Problem._make(
            np.concatenate([problem[table] for problem in packed], dtype=dtype)
            for table, dtype in enumerate(DTYPES)
        )

    def __call__(self, seed: int) -> Instance:
        return self.members[check_seed(seed) % len(self.members)]

    def instances(self, count: int, split: str = "test") -> list[Instance]:
        seeds_of(split)
        return list(self.members[: values.whole(count, "count", 1, None)])

    def padding(self) -> Padding:
        return padding_for(self.members)

    def check_recorded(self) -> None:
        for member in self.members:
            require_draws(member)

    def fill(self, problems: ProblemBatch, slots: np.ndarray, seeds: np.ndarray) -> ProblemBatch:
        _copy.unchecked(self._pool, self._offsets, problems, slots, seeds)
        return problems

    @cached_property
    def _draws(self) -> tuple[np.ndarray, np.ndarray]:
        """All members' recorded draws in one array, and the offset at which each member's begin."""
        self.check_recorded()
        pairs = [(member, draw) for member in self.members for draw in member.draws]
        draws = np.zeros((len(pairs), self.max_processes), DRAW)
        for row, (member, draw) in zip(draws, pairs, strict=True):
            write_draw(member, draw, row)
        return draws, np.cumsum(
            [0, *(len(member.draws) for member in self.members)], dtype=np.int64
        )

    def fill_recorded(
        self,
        problems: ProblemBatch,
        slots: np.ndarray,
        seeds: np.ndarray,
        picks: np.ndarray,
        draws: np.ndarray,
    ) -> ProblemBatch:
        (pool, starts), members = self._draws, seeds % len(self.members)
        first, end = starts[members], starts[members + 1]
        draws[slots, : self.max_processes] = pool[first + picks % (end - first)]
        return self.fill(problems, slots, seeds)


@nogil
def _copy(
    pool: Problem, offsets: np.ndarray, problems: ProblemBatch, slots: np.ndarray, seeds: np.ndarray
) -> None:
    for index in range(len(slots)):
        slot, member = slots[index], seeds[index] % (len(offsets) - 1)
        first, end = offsets[member], offsets[member + 1]
        copy_records(pool.processes, first[0], end[0], problems.processes[slot], 0)
        copy_records(pool.steps, first[1], end[1], problems.steps[slot], 0)
        copy_records(pool.checkpoints, first[2], end[2], problems.checkpoints[slot], 0)
        copy_records(pool.deadlines, first[3], end[3], problems.deadlines[slot], 0)
        problems.counts[slot] = end[0] - first[0]
