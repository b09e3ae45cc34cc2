"""A fixed list of instances, used as a family."""

from collections.abc import Iterable

import numpy as np

from cope_gym.errors import CopeError
from cope_gym.families.base import Family, check_seed, require_draws
from cope_gym.instance import Instance
from cope_gym.kernel.full_observation import Padding
from cope_gym.kernel.jit import direct
from cope_gym.kernel.shelf import Shelf, Sizes, copy_records
from cope_gym.kernel.tables import DTYPES, Problem
from cope_gym.packing import pack, padding_for


class Collection(Family):
    """Seed `s` is instance `s % len(members)`, so a list has no held-out part."""

    def __init__(self, members: Iterable[Instance], name: str = "instances") -> None:
        self.members = tuple(members)
        if not self.members:
            raise CopeError("the list of instances is empty")
        self.name = name
        problems = [pack(member) for member in self.members]
        sizes = np.array([[len(table) for table in problem] for problem in problems])
        self.room = Sizes._make(sizes.max(axis=0).tolist())
        self.max_processes = self.room.processes
        self.max_actions = max(len(member.actions) for member in self.members)
        self._offsets = np.vstack([np.zeros(4, np.int64), sizes.cumsum(axis=0)])
        self._pool = Problem._make(
            np.concatenate([problem[table] for problem in problems], dtype=dtype)
            for table, dtype in enumerate(DTYPES)
        )

    def __call__(self, seed: int) -> Instance:
        return self.members[check_seed(seed) % len(self.members)]

    def instances(self, count: int, split: str = "test") -> list[Instance]:
        return list(self.members[:count])

    def padding(self) -> Padding:
        return padding_for(self.members)

    def check_recorded(self) -> None:
        for member in self.members:
            require_draws(member)

    def fill(self, shelf: Shelf, slots: np.ndarray, seeds: np.ndarray) -> Shelf:
        _copy.call(self._pool, self._offsets, shelf, slots, seeds)
        return shelf


@direct
def _copy(
    pool: Problem, offsets: np.ndarray, shelf: Shelf, slots: np.ndarray, seeds: np.ndarray
) -> None:
    for index in range(len(slots)):
        slot, member = slots[index], seeds[index] % (len(offsets) - 1)
        first, end = offsets[member], offsets[member + 1]
        copy_records(pool.processes, first[0], end[0], shelf.processes[slot], 0)
        copy_records(pool.steps, first[1], end[1], shelf.steps[slot], 0)
        copy_records(pool.checkpoints, first[2], end[2], shelf.checkpoints[slot], 0)
        copy_records(pool.deadlines, first[3], end[3], shelf.deadlines[slot], 0)
        shelf.counts[slot] = end[0] - first[0]
