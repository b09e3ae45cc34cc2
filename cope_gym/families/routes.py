"""The family `routes`, whose plans share long first actions and then fork.

Acting early is therefore costly. `prefix_tree.py` explains the parameters.
"""

from cope_gym.checks import values
from cope_gym.families.prefix_tree import PrefixTree, Recipe

_RECIPE = Recipe(
    length=(1, 4),
    children=3,
    reuse=0.55,
    duration=(4, 14),
    checkpoint_count=(2, 4),
    checkpoint=(2, 24),
    never=(0.3, 0.5),
    deadline_count=(2, 4),
    slack=(-4, 21),
)


class Routes(PrefixTree):
    """`timetabled` is the share of actions that leave at a set time, like a train."""

    name = "routes"

    def __init__(self, num_processes: int = 8, timetabled: float = 0.0) -> None:
        self.timetabled = values.real(timetabled, "timetabled", 0, 1)
        super().__init__(num_processes, _RECIPE._replace(timetabled=self.timetabled))
