"""Applies operators, and writes the results into the live search's graph.

A node has the same number as its state has in the registry.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import inline, inner
from cope_gym.live.graph import GOAL, NONE, Graph
from cope_gym.live.rules import extend
from cope_gym.live.space import Space
from cope_gym.pddl.states.registry import Registry, register
from cope_gym.pddl.states.successors import Generator
from cope_gym.pddl.states.transitions import Transitions, apply, is_goal

NO_ROOM = -2  # In place of a node.
# The work of generating a state and adding it to the graph. *Work* is a deterministic measure of
# time, whose unit is one condition or effect that FF visits.
STEP_WORK = 80

MODEL = np.dtype(
    [
        ("action_time", "f8"),
        ("typical", "f8"),  # The mean duration, or 1 if that is 0.
        ("max_states", "i8"),
        ("steps", "i8"),  # The edges that have been written. The graph may not have taken in all.
    ]
)


class Model(NamedTuple):
    head: np.ndarray  # [1] MODEL
    transitions: Transitions
    generator: Generator
    registry: Registry
    durations: np.ndarray  # [operators]
    after: np.ndarray  # [width] The successor that is being generated.
    applicable: np.ndarray  # [operators] Those of the state that is being expanded.


@inline
def write_edge(graph: Graph, model: Model, operator: int, target: int) -> None:
    head = model.head[0]
    edge = graph.edges[head.steps]
    edge.duration, edge.target = model.durations[operator], target
    edge.action, edge.window = operator, 0
    head.steps += 1


@inner
def generate(graph: Graph, model: Model, node: int, operator: int) -> int:
    """The node that an applicable operator leads to, NONE if it is undefined, or NO_ROOM.

    Until it is evaluated, a new node has GOAL or its parent's estimate.
    """
    registry, known = model.registry, model.registry.size[0]
    if known >= min(model.head[0].max_states, len(graph.nodes), len(registry.states)):
        return NO_ROOM
    if model.head[0].steps == len(graph.edges):
        return NO_ROOM
    if not apply(model.transitions, operator, registry.states[node], model.after, 0.0):
        return NONE
    child = register(registry, model.after)
    if child == known:
        inherited = max(graph.nodes[node].estimate, 0.0)
        graph.nodes[child].estimate = GOAL if is_goal(model.transitions, model.after) else inherited
    return child


@inner
def connect(graph: Graph, model: Model, node: int, operator: int, child: int) -> None:
    """Write the edge for a step, unless the node has one to that child which is as quick."""
    if child < graph.size[0].states:
        index = graph.nodes[node].edges
        while index != NONE:
            edge = graph.edges[index]
            if edge.target == child and edge.duration <= model.durations[operator]:
                return
            index = edge.next
    if child != node:
        write_edge(graph, model, operator, child)


@inner
def take_in(space: Space, model: Model, node: int) -> None:
    """Add the nodes and edges that were written for `node`, without counting an expansion.

    The new nodes are closed. They are opened if the main lane visits them.
    """
    known = space.graph.size[0].states
    extend(space, node, model.registry.size[0], model.head[0].steps)
    for child in range(known, model.registry.size[0]):
        space.graph.nodes[child].closed = True


@inner
def add_path(space: Space, model: Model, node: int, operators: np.ndarray) -> int:
    """Apply the operators in turn from `node`, adding their steps. Return the last node."""
    for operator in operators:
        if space.graph.nodes[node].estimate == GOAL:
            break
        child = generate(space.graph, model, node, operator)
        if child < 0:
            break
        connect(space.graph, model, node, operator, child)
        take_in(space, model, node)
        node = child
    return node
