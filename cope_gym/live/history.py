"""Running figures on what the search has met, for the orders and for the observation."""

import math

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inline
from cope_gym.live.graph import LEVELS, Graph, by


@inline
def note_birth(head: Record, node: Record) -> None:
    node.born, node.regret, node.level = head.expansions, 0.0, 0
    if node.estimate > 0 and not by(head.lowest, node.estimate):
        head.lowest, head.lowest_at = node.estimate, head.expansions


@inline
def _total(graph: Graph, edge: Record) -> float:
    return edge.duration + max(graph.nodes[edge.target].estimate, 0.0)


@inline
def note_expansion(graph: Graph, known: int) -> None:
    """Of the current node. Nodes from `known` on are new."""
    head, here = graph.head[0], graph.nodes[graph.head[0].current]
    best, way_back, descent = np.inf, False, False
    for index in range(here.edges, here.end):
        edge = graph.edges[index]
        head.windows += edge.window > 0
        if edge.duration > 0 and by(edge.duration, head.deadline):
            head.timed += 1
            head.total_duration += edge.duration
        if edge.target == here.parent:
            way_back = True
        else:
            best = min(best, _total(graph, edge))
            descent |= not by(here.estimate, graph.nodes[edge.target].estimate)
    for index in range(here.edges, here.end):
        edge = graph.edges[index]
        if edge.target >= known:
            child = graph.nodes[edge.target]
            child.regret = here.regret + min((_total(graph, edge) - best) / head.deadline, 1e6)
            child.level = here.level + 1
    if head.timed:
        head.typical = head.total_duration / head.timed
    head.ways_back += way_back
    head.descents += descent
    head.recent_descents += (descent - head.recent_descents) / 16
    head.dead_ends += best == np.inf
    head.recent_dead_ends += ((best == np.inf) - head.recent_dead_ends) / 16
    if best < np.inf:
        head.error += min(best - here.estimate, head.deadline)
    head.delay += (math.log(head.expansions - here.born) - head.delay) / 16
    head.counts[here.level % LEVELS] += 1
    head.crowds[here.level % LEVELS] = math.log(1 + head.counts[here.level % LEVELS])


@inline
def note_move(head: Record, target: int) -> None:
    head.moves += 1
    head.turns += ((target == head.previous) - head.turns) / 8
