"""The agent `restart-search15`: most of what `ppo-search15` learned, as a rule."""

from collections.abc import Sequence

from cope_agents.agent.blocks import BlockAgent, executing
from cope_gym import State

_OPPOSITES = {"up", "down"}, {"left", "right"}


def steps_back(prefix: Sequence[str]) -> bool:
    """Whether the last move undoes the one before, which leads to a board that A* has expanded."""
    return set(prefix[-2:]) in _OPPOSITES


class Restart(BlockAgent):
    """Commits to the shortest prefix that ends with a step back, and ignores the model.

    In `search15` that is nearly always the root's own board. Elsewhere it is the shortest prefix.
    """

    def choose(self, state: State) -> int:
        prefixes = {index: state.instance.processes[index].prefix for index in state.alive}
        chosen = min(prefixes, key=lambda i: (not steps_back(prefixes[i]), len(prefixes[i])))
        left = prefixes[chosen][state.started :]
        return executing(state, left[0]) if left else chosen
