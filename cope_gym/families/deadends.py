"""The family `deadends`, in which most plans turn out useless once they are complete.

What to do next therefore depends on what has failed. `prefix_tree.py` explains the parameters.
"""

from cope_gym.families.prefix_tree import PrefixTree, Recipe

_RECIPE = Recipe(
    length=(5, 9),
    children=2,
    reuse=0.6,
    duration=(2, 8),
    checkpoint_count=(2, 4),
    checkpoint=(2, 20),
    never=(0.0, 0.1),
    deadline_count=(4, 8),
    slack=(-4, 45),
    useless=(0.8, 0.15),
)


class Deadends(PrefixTree):
    name = "deadends"

    def __init__(self, num_processes: int = 10) -> None:
        super().__init__(num_processes, _RECIPE)
