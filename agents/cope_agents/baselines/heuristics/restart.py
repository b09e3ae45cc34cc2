"""The agent `restart-search15`, a rule that captures most of what `ppo-search15` learned.

In the family `search15`, a prefix is a path of 15-puzzle moves. One that ends by undoing a move
leads back to a board near the start, from which a fresh A* search often succeeds.
"""

from collections.abc import Sequence

from cope_agents.agent.blocks import BlockAgent, executing
from cope_gym import State

_OPPOSITES = {"up", "down"}, {"left", "right"}


def steps_back(prefix: Sequence[str]) -> bool:
    """Return whether the last move undoes the one before it."""
    return set(prefix[-2:]) in _OPPOSITES


class Restart(BlockAgent):
    """Commits to the shortest prefix that ends with a step back, and ignores the distributions.

    In `search15` that nearly always leads to the starting board. If no prefix steps back, as in
    other families, it commits to the shortest one.
    """

    def choose(self, state: State) -> int:
        prefixes = {index: state.instance.processes[index].prefix for index in state.alive}
        chosen = min(prefixes, key=lambda i: (not steps_back(prefixes[i]), len(prefixes[i])))
        left = prefixes[chosen][state.started :]
        return executing(state, left[0]) if left else chosen
