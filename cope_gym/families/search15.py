"""The paper's benchmark with the searches really run, so that the model can be wrong."""

import numpy as np

from cope_gym.families.base import check_seed
from cope_gym.families.puzzle15 import Puzzle15, PuzzleRecipe, Scratch, generate, own_scratch
from cope_gym.families.puzzle_search import OUT_OF_TIME, Search, a_star, new_search
from cope_gym.instance import Instance
from cope_gym.kernel.jit import nogil
from cope_gym.kernel.luck import LUCK
from cope_gym.kernel.shelf import Shelf
from cope_gym.kernel.tables import INFINITY
from cope_gym.packing import unpack_draw


class Search15(Puzzle15):
    """The instances of `puzzle15`, each with one draw: what A* does from each open node."""

    name = "search15"

    @property
    def default_draws(self) -> str:
        return "recorded"

    def check_recorded(self) -> None:
        pass

    def __call__(self, seed: int) -> Instance:
        model, luck = super().__call__(seed), np.zeros((1, self.max_processes), LUCK)
        zero, seeds = np.zeros(1, np.int64), np.full(1, check_seed(seed), np.int64)
        self.fill_recorded(self.new_shelf(1), zero, seeds, zero, luck)
        return Instance(model.processes, model.actions, model.name, [unpack_draw(luck[0])])

    def board(self, seed: int) -> list[int]:
        """The root: 16 tiles, row by row, with 0 for the blank. The goal is 0, 1, ..., 15."""
        self.generated(seed)
        word = own_scratch(self.max_processes).search.nodes["board"].item(0)
        return [word >> 4 * cell & 15 for cell in range(16)]

    def fill_recorded(
        self,
        shelf: Shelf,
        slots: np.ndarray,
        seeds: np.ndarray,
        picks: np.ndarray,
        luck: np.ndarray,
    ) -> Shelf:
        scratch, room = own_scratch(self.max_processes), 512
        while len(slots):
            filled = _fill.call(shelf, slots, seeds, self._recipe, scratch, new_search(room), luck)
            slots, seeds, room = slots[filled:], seeds[filled:], 4 * room
        return shelf


@nogil
def _fill(
    shelf: Shelf,
    slots: np.ndarray,
    seeds: np.ndarray,
    recipe: PuzzleRecipe,
    scratch: Scratch,
    solver: Search,
    luck: np.ndarray,
) -> int:
    """Returns how many slots were filled before `solver` ran out of room."""
    nodes, root = scratch.search.nodes, solver.nodes[0]
    for index in range(len(slots)):
        generate(shelf, slots[index], seeds[index], recipe, scratch)
        for process in range(recipe.processes):
            node, drawn = nodes[scratch.nodes[process]], luck[slots[index], process]
            root.board, root.blank, root.g, root.h = node.board, node.blank, 0, node.h
            goal_by = recipe.profiles[nodes[0].h, node.h].goal_by
            length = a_star(solver, len(solver.nodes), goal_by)
            if length >= 0:
                drawn.completion_time = max(solver.tally[0].expansions, 1)
                drawn.deadline = goal_by - length
            elif length == OUT_OF_TIME:
                drawn.completion_time, drawn.deadline = INFINITY, -1
            else:
                return index
    return len(slots)
