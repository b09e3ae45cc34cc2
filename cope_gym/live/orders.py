"""The orders of search: which open state looks best.

Below, g is the time from the agent to a state, and h is the state's estimate.
"""

from cope_gym.kernel.compiler.jit import Record, inline, inner
from cope_gym.live.graph import LEVELS, NONE, Graph, arrival, by, departure, reachable
from cope_gym.live.heap import entry, push, sink

ORDERS = ("potential", "greedy", "corrected", "deep", "narrow")
ACTIONS = 2 * len(ORDERS)  # To compute in each, then to execute in each.


@inline
def keys(head: Record, node: Record, time: float) -> tuple[float, float, float, float, float]:
    """One for each of `ORDERS`, without a unit. The lowest is the best."""
    there, typical = arrival(node, time), head.typical
    g, h = there - time, node.estimate + typical / 1024
    # h over the time that is left there (Stern, Puzis and Felner, 2011). Ties go to the nearer.
    potential = h * (head.deadline - time) / (head.deadline * 1.000001 - there) + g / 1024
    # If the estimate fell slowly on the way here, it will go on so (after Thayer et al., 2011).
    prior = 3 * typical
    slowness = min(max((g + prior) / max(head.here - h + prior, typical / 1024), 1.0), 4.0)
    # A search that is stuck crowds a few depths, and a path of second choices seldom ends well.
    crowd, regret = head.crowds[node.level % LEVELS] * typical, node.regret * head.deadline
    # Where the estimate cannot choose, it pays to go on, and to keep to the first of equal steps.
    plateau, ties = head.crowds[node.plateau] * typical, node.ties * typical
    # In every order, states that look too late come last.
    scale = (1.0 if by(there + node.estimate, head.deadline) else 2.0**64) * head.scale
    return (
        scale * potential,
        scale * (h + g / 1024),
        scale * (g + 1.5 * slowness * h + 0.5 * regret + 2 * crowd),
        scale * (h + g / 1024 + 0.5 * crowd + 1.5 * plateau),
        scale * (potential + 0.25 * (regret + ties) + plateau),
    )


@inline
def is_open(node: Record, time: float) -> bool:
    return (node.edges == NONE) & reachable(node, time)


@inner
def line_up(graph: Graph) -> None:
    """Fill the heap anew. Keys change with the order, the root and the time."""
    head, heap, time, size = graph.head[0], graph.heap, departure(graph.head[0]), 0
    for index in range(head.states):
        node = graph.nodes[index]
        if is_open(node, time):
            heap[size] = entry(keys(head, node, time)[head.order], index)
            size += 1
    for place in range(size // 2 - 1, -1, -1):
        sink(heap, size, place, heap[place])
    head.lined_up = size


@inline
def join_line(graph: Graph, index: int, time: float) -> None:
    head = graph.head[0]
    if head.lined_up == len(graph.heap):  # A node joins again for each better path to it.
        line_up(graph)
    else:
        key = keys(head, graph.nodes[index], time)[head.order]
        push(graph.heap, head.lined_up, entry(key, index))
        head.lined_up += 1
