"""The quickest path from the agent to each state, through those that have been expanded."""

import numpy as np

from cope_gym.kernel.compiler.jit import inline, inner
from cope_gym.live.graph import (
    GOAL,
    NONE,
    PLANNED,
    SEARCHING,
    Graph,
    arrival,
    by,
    departure,
    reachable,
)
from cope_gym.live.heap import entry, pop, push
from cope_gym.live.orders import join_line

# A greedy search keeps finding better ways into what it has expanded. To pass each on at once would
# take quadratic time, so past this many and one an expansion, they wait for the next `settle`.
_PASSED_ON = 4096


@inner
def settle(graph: Graph) -> None:
    """Label every node anew, for the root and the time as they are now. It empties the heap."""
    head, time = graph.head[0], departure(graph.head[0])
    for index in range(head.states):
        graph.nodes[index].latest = -np.inf
    root = graph.nodes[head.root]
    root.arrival, root.span, root.latest = time, 0.0, head.deadline
    head.here = root.estimate
    root.first, root.parent, root.depth = NONE, NONE, 0
    head.settled, head.late, head.goal, head.lined_up = time, False, NONE, 0
    head.stale = False
    if head.status == PLANNED:
        head.status = SEARCHING
    if root.edges != NONE:
        spread(graph, head.root, False)


@inner
def spread(graph: Graph, source: int, lining_up: bool) -> None:
    """Pass a node's label on to all that it improves, by Dijkstra's algorithm.

    To arrive earlier never hurts, since the agent can wait. So one label a node is enough.
    """
    head, time = graph.head[0], departure(graph.head[0])
    _relax(graph, source, time, lining_up)
    while head.queued:
        index = pop(graph.queue, head.queued)
        head.queued -= 1
        if graph.nodes[index].queued:
            graph.nodes[index].queued = False
            _relax(graph, index, time, lining_up)


@inline
def _relax(graph: Graph, source: int, time: float, lining_up: bool) -> None:
    head, here = graph.head[0], graph.nodes[source]
    ready = arrival(here, time)
    for index in range(here.edges, here.end):
        edge = graph.edges[index]
        node, window = graph.nodes[edge.target], graph.windows[edge.window]
        start = max(ready, window.earliest)
        end = start + edge.duration
        if reachable(node, time) and by(arrival(node, time), end):
            continue
        if node.estimate == np.inf or not by(start, window.latest):
            continue
        if not by(end, head.deadline):
            head.late = True
            continue
        node.arrival, node.span = end, here.span + edge.duration
        node.latest = min(here.latest, window.latest - here.span, head.deadline - node.span)
        node.first = index if source == head.root else here.first
        node.last, node.parent, node.depth = index, source, min(here.depth + 1, 255)
        if node.estimate == GOAL:
            head.status = PLANNED
            if head.goal == NONE or not by(graph.nodes[head.goal].arrival, end):
                head.goal = edge.target
        elif node.edges == NONE:
            if lining_up:
                join_line(graph, edge.target, time)
        elif lining_up and head.passed_on > _PASSED_ON + head.expansions:
            head.stale = True
        elif not node.queued or head.queued + head.states < len(graph.queue):
            head.passed_on += lining_up
            node.queued = True  # A second entry only saves work, so it is left out for room.
            push(graph.queue, head.queued, entry(end * head.scale, edge.target))
            head.queued += 1
