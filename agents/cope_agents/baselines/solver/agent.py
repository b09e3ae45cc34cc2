"""The agent `optimal`, which plays the exact solver's policy."""

from cope_agents.agent.base import same_instance
from cope_agents.agent.blocks import BlockAgent
from cope_agents.baselines.solver.solution import (
    MEMORY_LIMIT,
    TIME_LIMIT,
    Solution,
    check_limits,
    solve,
)
from cope_gym import Instance, State


class Optimal(BlockAgent):
    """Solves each new instance (the MDP of Section 3.1), and plays the best policy found.

    `time_limit` is in seconds, and `memory_limit` in MiB.
    """

    memoryless = solves = True

    def __init__(self, time_limit: float = TIME_LIMIT, memory_limit: float = MEMORY_LIMIT) -> None:
        self._limits = check_limits(time_limit, memory_limit)
        self.solution: Solution | None = None

    def reset(self, instance: Instance, seed: int | None = None) -> None:
        super().reset(instance, seed)
        self._solved(instance)

    def choose(self, state: State) -> int | None:
        return self._solved(state.instance).block_action(state)

    def _solved(self, instance: Instance) -> Solution:
        if self.solution is None or not same_instance(instance, self.solution.instance):
            self.solution = None  # Free its table before the next one grows.
            time_limit, memory_limit = self._limits
            self.solution = solve(instance, time_limit=time_limit, memory_limit=memory_limit)
        return self.solution
