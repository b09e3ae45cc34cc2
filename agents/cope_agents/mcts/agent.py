"""The agent `mcts`."""

import math
import random

import numpy as np

from cope_agents.blocks import BlockAgent
from cope_agents.mcts.search import NODE, SETTINGS, Tree, search
from cope_gym import Instance, State, values
from cope_gym.kernel.jit import Record
from cope_gym.kernel.tables import new_position


def _new_tree(settings: Record, nodes: np.ndarray, count: int) -> Tree:
    spares = np.zeros(2 * count + 1, np.int64), np.zeros(count), np.zeros(count)
    return Tree(settings, nodes, new_position(count), *spares)


class MCTS(BlockAgent):
    """UCT with `rollouts` random rollouts before each decision (Section 6).

    The exploration constant `c` is √2, as in the paper. With `blocks`, a step of the search
    computes up to a checkpoint or queues an action, and `c` is 0.7.
    """

    deterministic = False

    def __init__(self, rollouts: int = 100, blocks: bool = False, c: float | None = None) -> None:
        self._blocks = values.flag(blocks, "blocks")
        nodes = np.zeros(values.whole(rollouts, "rollouts", 1, 10_000_000) + 1, NODE)
        settings = np.zeros(1, SETTINGS)[0]
        default = 0.7 if blocks else math.sqrt(2)
        settings["exploration"] = default if c is None else values.real(c, "c")
        settings["stream"] = random.SystemRandom().getrandbits(64)
        self._tree = _new_tree(settings, nodes, 1)

    def reset(self, instance: Instance, seed: int | None = None) -> None:
        super().reset(instance, seed)
        if seed is not None:
            self._tree.settings["stream"] = random.Random(int(seed)).getrandbits(64)

    def stretch(self, state: State) -> tuple[int | None, int]:
        if self._blocks or state.done:
            return super().stretch(state)
        return self.choose(state), 1

    def choose(self, state: State) -> int:
        count = len(state.instance.processes)
        if len(self._tree.chance) < count:
            self._tree = _new_tree(self._tree.settings, self._tree.nodes, count)
        return search.call(state.problem, state.position, state.mode, self._tree)
