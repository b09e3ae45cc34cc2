"""The live search of a `Strips` task in compiled code, for training."""

import numpy as np
from numba import njit

from cope_gym.live.graph import GOAL, NONE, Graph, enlarged, with_room
from cope_gym.live.rules import SIMULATED, absorb, take_next
from cope_gym.live.search import Search
from planning.strips import Memo, Strips, Tables, successors


class _Expander:
    """As `CompiledExpander`, but many searches share the task's memo."""

    def __init__(self, problem: Strips, graph: Graph, max_states: int) -> None:
        self.problem, self.graph = problem, graph
        self._states, self._nodes = np.zeros(1, np.int32), np.ones(1, np.int32)  # Nodes plus 1.

    def first_estimate(self) -> float:
        return self.problem.estimate(0) or GOAL

    def think(self) -> None:
        problem, most = self.problem, len(self.problem.tables.counts)
        while not _think(self.graph, problem.tables, problem.memo, self._states, self._nodes):
            problem.make_room()
            head = self.graph.head[0]
            self.graph = with_room(self.graph, head["states"] + most, head["steps"] + most, 0)
            self._states = enlarged(self._states, len(self.graph.nodes))
            self._nodes = enlarged(self._nodes, len(problem.memo.known))


class FastSearch(Search):
    _COMPILED = (*Search._COMPILED, (Strips, _Expander))


@njit
def _think(graph: Graph, tables: Tables, memo: Memo, states: np.ndarray, nodes: np.ndarray) -> bool:
    """Returns whether the turn is over. If not, some array needs more room."""
    head, sizes, known = graph.head[0], memo.sizes, min(len(memo.known), len(nodes))
    while len(tables.counts) <= min(
        len(states) - head.states,
        len(graph.edges) - head.steps,
        known - sizes[0],
        len(memo.successors) - sizes[1],
    ):
        node, count, steps = take_next(graph), head.states, head.steps
        if node == NONE:
            return True
        for after in successors(tables, memo, np.int64(states[node])):
            if not nodes[after]:
                states[count], nodes[after] = after, count + 1
                graph.nodes[count].estimate = memo.known[after].estimate or GOAL
                count += 1
            graph.edges[steps].duration, graph.edges[steps].target = 1.0, nodes[after] - 1
            steps += 1
        absorb(graph, count, steps, SIMULATED)
    return False
