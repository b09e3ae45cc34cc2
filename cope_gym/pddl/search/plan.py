"""Reads the best plan out of the search tree, for the methods that shorten it."""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import inner
from cope_gym.live.graph import NONE
from cope_gym.live.space import Space
from cope_gym.live.tree import relax

LONGEST = 2**15  # Of a longer plan, only the last so many steps are shortened.


class Plan(NamedTuple):
    nodes: np.ndarray  # [LONGEST + 1] These are numbered from the goal backwards.
    operators: np.ndarray  # [LONGEST] Operator `i` leads from node `i + 1` to node `i`.


def new_plan() -> Plan:
    return Plan(np.empty(LONGEST + 1, np.int32), np.empty(LONGEST, np.int32))


@inner
def read_plan(space: Space, plan: Plan) -> int:
    """Fill in the plan, and return its number of steps.

    This also relaxes the edges along the plan. The tree may postpone propagating a quicker path,
    but the goal should get it at once.
    """
    graph, tree = space.graph, space.tree
    node, length = tree.head[0].goal, 0
    while node != tree.head[0].root and length < LONGEST:
        label = tree.labels[node]
        plan.nodes[length], plan.operators[length] = node, graph.edges[label.last].action
        node, length = label.parent, length + 1
    plan.nodes[length] = node
    for place in range(length, 0, -1):
        relax(graph, tree, space.clock[0], plan.nodes[place], NONE)
    return length
