"""What a family is, and which seeds serve for what."""

from abc import ABC, abstractmethod

import numpy as np

from cope_gym import values
from cope_gym.errors import unknown
from cope_gym.instance import Action, Instance
from cope_gym.kernel.shelf import Shelf, Sizes, new_shelf, view
from cope_gym.packing import unpack

# Every seed fits an int32, so a user's family can hand it to any generator.
SEEDS = {
    "test": range(1_000_000),
    "validation": range(1_000_000, 2_000_000),
    "train": range(2_000_000, 2**31),
}


def seeds_of(split: str) -> range:
    if split not in SEEDS:
        raise unknown("split", split, SEEDS)
    return SEEDS[split]


def check_seed(seed: object) -> int:
    return values.whole(seed, "an instance's seed", 0, SEEDS["train"][-1])


class Family(ABC):
    """Maps a seed to an instance, the same on every machine.

    `max_processes` and `max_actions` fix the spaces; `room` is what one slot of a shelf needs.
    """

    name: str
    max_processes: int
    max_actions: int
    room: Sizes

    @abstractmethod
    def __call__(self, seed: int) -> Instance: ...

    @abstractmethod
    def fill(self, shelf: Shelf, slots: np.ndarray, seeds: np.ndarray) -> Shelf:
        """Write the instance of each seed into its slot. Returns the shelf, grown if need be."""

    def new_shelf(self, slots: int) -> Shelf:
        """A shelf for this family alone."""
        return new_shelf(slots, self.room)

    def instances(self, count: int, split: str = "test") -> list[Instance]:
        """The first `count` instances of a split: "test", "validation" or "train"."""
        seeds = seeds_of(split)
        return [self(seed) for seed in seeds[: values.whole(count, "count", 1, len(seeds))]]


class CompiledFamily(Family):
    """A family that a kernel generates straight into the shelf."""

    def action_name(self, action: int) -> str:
        return f"a{action}"

    def fixed_actions(self) -> dict[str, Action]:
        """The actions that every instance has, whether or not a prefix uses them."""
        return {}

    def __call__(self, seed: int) -> Instance:
        seed = check_seed(seed)
        shelf = self.fill(self.new_shelf(1), np.zeros(1, np.int64), np.full(1, seed))
        return unpack(view(shelf, 0), f"{self.name}-{seed}", self.action_name, self.fixed_actions())
