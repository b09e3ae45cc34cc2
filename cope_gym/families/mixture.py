"""Several families as one."""

from collections.abc import Sequence

import numpy as np

from cope_gym.families.base import Family, check_seed
from cope_gym.instance import Instance
from cope_gym.kernel.shelf import Shelf, Sizes


class Mixture(Family):
    """Each seed picks a part, with equal chances. List a part twice to double its share."""

    def __init__(self, parts: Sequence[Family]) -> None:
        self.parts = tuple(parts)
        self.name = "+".join(dict.fromkeys(part.name for part in parts))
        self.max_processes = max(part.max_processes for part in parts)
        self.max_actions = max(part.max_actions for part in parts)
        self.room = Sizes._make(map(max, zip(*(part.room for part in parts), strict=True)))

    def _choose(self, seeds: np.ndarray) -> np.ndarray:
        # Not `seeds % len(parts)`: a list among the parts would then see only some members.
        return (seeds * 2654435769 % 2**32) * len(self.parts) >> 32

    def __call__(self, seed: int) -> Instance:
        return self.parts[self._choose(np.array(check_seed(seed), np.int64))](seed)

    def fill(self, shelf: Shelf, slots: np.ndarray, seeds: np.ndarray) -> Shelf:
        chosen = self._choose(seeds)
        for index in np.unique(chosen):
            own = chosen == index
            shelf = self.parts[index].fill(shelf, slots[own], seeds[own])
        return shelf
