"""Running figures on what the search has met, for the orders and for the observation."""

import math

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inline
from cope_gym.live.graph import LEVELS, PLATEAUS, Graph, by


@inline
def note_birth(head: Record, node: Record) -> None:
    node.born, node.regret, node.ties = head.expansions, 0.0, 0.0
    node.level, node.plateau = 0, LEVELS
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
        after = graph.nodes[edge.target].estimate
        head.doomed += after == np.inf
        head.flat += by(after, here.estimate) and by(here.estimate, after)
        if edge.target == here.parent:
            way_back = True
        else:
            best = min(best, _total(graph, edge))
            descent |= not by(here.estimate, after)
    if head.timed:
        head.typical = head.total_duration / head.timed
    _mark_children(graph, known, best)
    head.ways_back += way_back
    head.descents += descent
    head.recent_descents += (descent - head.recent_descents) / 16
    head.dead_ends += best == np.inf
    head.recent_dead_ends += ((best == np.inf) - head.recent_dead_ends) / 16
    if best < np.inf:
        head.error += min(best - here.estimate, head.deadline)
    head.delay += (math.log(head.expansions - here.born) - head.delay) / 16
    for place in (here.level % LEVELS, np.int64(here.plateau)):
        head.counts[place] += 1
        head.crowds[place] = math.log(1 + head.counts[place])


@inline
def _mark_children(graph: Graph, known: int, best: float) -> None:
    head, here, equals, ties = graph.head[0], graph.nodes[graph.head[0].current], 0, 0.0
    for index in range(here.edges, here.end):
        edge = graph.edges[index]
        if edge.target >= known:
            child, total = graph.nodes[edge.target], _total(graph, edge)
            if by(total, best):
                equals += 1
                ties = math.log(equals)
            child.regret = here.regret + min((total - best) / head.deadline, 1e6)
            child.ties, child.level = here.ties + ties, here.level + 1
            # The offset keeps round numbers, which rounding could tip, off the edges of a band.
            band = int(min(max(child.estimate, 0.0) / head.typical + 0.2718, 1e6))
            child.plateau = LEVELS + (37 * band + child.level) % PLATEAUS


@inline
def note_move(head: Record, step: Record) -> None:
    head.moves += 1
    head.travelled += step.duration
    head.turns += ((step.target == head.previous) - head.turns) / 8
