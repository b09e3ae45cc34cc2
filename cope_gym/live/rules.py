"""The rules of the live search, written once: when it may think, and what an action does.

Expanding a state is left to the problem. Its side writes the estimates of new nodes and the new
edges after the last ones, and calls `absorb`.
"""

import numpy as np

from cope_gym.kernel.compiler.jit import entry_point, inline, inner, nogil
from cope_gym.live.graph import (
    GOAL,
    NONE,
    ORDER_COUNT,
    OUT_OF_TIME,
    PLANNED,
    SEARCHING,
    Graph,
    by,
    departure,
    reachable,
)
from cope_gym.live.heap import pop
from cope_gym.live.history import note_birth, note_expansion, note_move
from cope_gym.live.orders import is_open, line_up
from cope_gym.live.paths import settle, spread

SIMULATED = -1.0  # in place of the time on a real clock


@inline
def _admit(graph: Graph, states: int) -> None:
    for index in range(graph.head[0].states, states):
        node = graph.nodes[index]
        node.span, node.latest, node.edges, node.queued = 0.0, -np.inf, NONE, False
        if node.estimate < np.inf:  # Lest a key overflow.
            node.estimate = min(node.estimate, 1e9 * graph.head[0].deadline)
        note_birth(graph.head[0], node)
    graph.head[0].states = states


@entry_point
def begin(graph: Graph, estimate: float) -> None:
    """Put the agent at the start. The first turn of thinking expands only that."""
    head = graph.head[0]
    graph.nodes[0].estimate, head.lowest = estimate, estimate
    head.previous, head.typical = NONE, head.deadline / 64
    _admit(graph, 1)
    settle(graph)
    if estimate == GOAL:
        head.status, head.goal = PLANNED, 0
    elif estimate < np.inf:
        line_up(graph)


@inner
def take_next(graph: Graph) -> int:
    """The node to expand, or NONE if the turn is over.

    A turn ends before the expansion that would overrun it, so that the next action is chosen in
    time. It has at least one, so that time passes.
    """
    head = graph.head[0]
    done = head.clock + head.pace
    if head.status != SEARCHING or (head.expansions > head.decided and not by(done, head.until)):
        return NONE
    if not by(done, head.deadline):
        head.status = OUT_OF_TIME
        return NONE
    while head.lined_up:
        head.current = pop(graph.heap, head.lined_up)
        head.lined_up -= 1
        if is_open(graph.nodes[head.current], departure(head)):
            return head.current
    return NONE


@inner
def absorb(graph: Graph, states: int, steps: int, now: float) -> None:
    """End the expansion of the current node, after which there are so many states and steps."""
    head, node, known = graph.head[0], graph.nodes[graph.head[0].current], graph.head[0].states
    head.expansions += 1
    if now == SIMULATED:
        now = head.expansions * head.pace
    else:
        head.pace += (now - head.clock - head.pace) / min(max(head.expansions - 1, 1), 64)
    head.clock = now
    node.edges, node.end, head.steps = head.steps, steps, steps
    _admit(graph, states)
    note_expansion(graph, known)
    if reachable(node, departure(head)):
        spread(graph, head.current, True)


@entry_point
def first_of_turn(graph: Graph) -> int:
    return take_next(graph)


@nogil  # The thread that acts gets its turn here.
def next_of_turn(graph: Graph, states: int, steps: int, now: float) -> int:
    absorb(graph, states, steps, now)
    return take_next(graph)


@entry_point
def decide(graph: Graph, action: int) -> float:
    """Take an action of the environment. Returns when the step `head.edge` is to start, after
    which `move` must follow, or NONE if the agent stays where it is.

    It stays while a step's window has not opened, since it may yet think better of it.
    """
    head, time = graph.head[0], departure(graph.head[0])
    head.order, head.decided = action % ORDER_COUNT, head.expansions
    best = graph.nodes[head.leader[head.order]]
    head.edge, opens = best.first, graph.windows[graph.edges[best.first].window].earliest
    waiting = not by(opens, time) and by(head.clock + head.pace + head.margin, opens)
    head.acted = action >= ORDER_COUNT and not waiting
    if head.acted:
        return max(time, opens)
    # Half a typical action, but more in a long search, which would spend its time on deciding.
    length = max(min(head.typical / 2, (head.deadline - time) / 8), time / 50)
    head.until = min(time + length, (opens if waiting else best.latest) - head.margin)
    # With windows, another path may be the quickest by now.
    if head.stale or (head.windows and not by(time, head.settled)):
        settle(graph)
    line_up(graph)
    return NONE


@entry_point
def move(graph: Graph, start: float) -> None:
    """Start the chosen step, and a turn of thinking that lasts until it ends."""
    head, step = graph.head[0], graph.edges[graph.head[0].edge]
    note_move(head, step)
    head.previous, head.root = head.root, step.target
    head.free = head.until = start + step.duration
    settle(graph)
    line_up(graph)


@entry_point
def resettle(graph: Graph) -> None:
    settle(graph)
    line_up(graph)


@entry_point
def trace(graph: Graph) -> int:
    """Write the edges of the plan into `queue`, from the last, and return their number.

    With windows, labels may stem from different times. If they form no path, this is NONE.
    """
    head, length = graph.head[0], 0
    node = head.goal
    while node != head.root:
        if length == head.states:
            return NONE
        graph.queue[length], node = graph.nodes[node].last, graph.nodes[node].parent
        length += 1
    return length
