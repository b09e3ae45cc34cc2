"""The search's memory: every state that it has generated, with its steps, as flat arrays."""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inline

# What has become of a search. The last three are failures.
SEARCHING, PLANNED, OUT_OF_TIME, NO_WAY, FULL = range(5)
NONE = -1  # in place of a node or an edge
GOAL = -1.0  # in place of an estimate
ORDER_COUNT = 5
LEVELS, PLATEAUS = 128, 1024  # Any more are counted with these again.

# Sums of times are off by rounding, which depends on the unit. No comparison may notice that.
ROUNDING = 1 + 1e-11

# A state. Its label, from `arrival` to `depth`, describes the best known path from the root.
NODE = np.dtype(
    [
        ("estimate", "f8"),
        ("arrival", "f8"),  # the earliest, however soon the agent sets out
        ("span", "f8"),  # the sum of the durations
        ("latest", "f8"),  # the last time to set out that meets every window and the deadline
        ("first", "i4"),  # edge
        ("last", "i4"),  # edge
        ("parent", "i4"),
        ("edges", "i4"),  # the first of its own; NONE while it is open
        ("end", "i4"),  # of its own edges
        ("born", "i4"),  # in which expansion
        ("regret", "f4"),  # by how much its ancestors and it looked worse than their best siblings
        ("ties", "f4"),  # the sum, over those, of the logarithms of their places among equals
        ("plateau", "u2"),  # stands for its level and its estimate together
        ("depth", "u1"),  # up to 255
        ("level", "u1"),  # its depth from the start, as it was first reached
        ("queued", "?"),
    ],
    align=True,
)
EDGE = np.dtype([("duration", "f8"), ("target", "i4"), ("window", "i4")], align=True)
WINDOW = np.dtype([("earliest", "f8"), ("latest", "f8")])  # for a step's start

HEAD = np.dtype(
    [
        ("status", "i8"),
        ("deadline", "f8"),
        ("scale", "f8"),  # 1 / deadline
        ("pace", "f8"),  # the time that an expansion takes
        ("margin", "f8"),  # by how much a turn stops short of a window, on a real clock
        ("clock", "f8"),  # when the last expansion ended
        ("free", "f8"),  # when the last action ends
        ("root", "i8"),  # where that leaves the agent
        ("here", "f8"),  # its estimate
        ("previous", "i8"),  # the root before
        ("goal", "i8"),
        ("states", "i8"),
        ("steps", "i8"),
        ("expansions", "i8"),
        ("windows", "i8"),  # steps that have one
        ("late", "?"),  # whether the deadline has cut off a path from this root
        ("settled", "f8"),  # the time of setting out for which the labels are best
        ("stale", "?"),  # whether a better label has not been passed on
        ("queued", "i8"),
        ("passed_on", "i8"),  # better labels, by expansions
        # The present turn of thinking.
        ("order", "i8"),
        ("until", "f8"),
        ("decided", "i8"),  # the expansions before it
        ("current", "i8"),  # the node that is being expanded
        ("lined_up", "i8"),  # entries in the heap
        ("typical", "f8"),  # duration
        ("edge", "i8"),  # the step that was chosen
        # For each order, as last observed.
        ("leader", "i8", (ORDER_COUNT,)),  # the best open node
        ("best", "i8", (ORDER_COUNT,)),  # its entry in a heap
        ("rival", "i8", (ORDER_COUNT,)),  # the best entry behind another first step
        ("favourite", "i8", (ORDER_COUNT,)),  # the first step towards the best
        ("favoured_at", "i8", (ORDER_COUNT,)),  # since which expansion
        # What the search has been like, for the observation.
        ("timed", "i8"),  # steps that take time
        ("total_duration", "f8"),
        ("dead_ends", "f8"),
        ("recent_dead_ends", "f8"),
        ("doomed", "f8"),  # steps
        ("flat", "f8"),  # steps
        ("travelled", "f8"),  # the durations of the actions so far
        ("ways_back", "f8"),
        ("descents", "f8"),
        ("recent_descents", "f8"),
        ("error", "f8"),
        ("delay", "f8"),
        ("lowest", "f8"),  # estimate
        ("lowest_at", "i8"),  # expansion
        ("moves", "i8"),
        ("turns", "f8"),
        ("lost", "f8"),
        ("open", "i8"),
        ("acted", "?"),
        ("counts", "i4", (LEVELS + PLATEAUS,)),  # of expansions
        ("crowds", "f4", (LEVELS + PLATEAUS,)),  # their logarithms
    ],
    align=True,
)


class Graph(NamedTuple):
    head: np.ndarray  # [1]: a record on its own takes microseconds to pass to a kernel
    nodes: np.ndarray  # [room]
    edges: np.ndarray
    windows: np.ndarray  # The first is always open, and stands for most edges.
    heap: np.ndarray  # [2 * room]: the open nodes, in the present order
    queue: np.ndarray  # [2 * room]: the nodes whose new labels are still to be passed on


def new_graph(deadline: float, pace: float, room: int) -> Graph:
    head = np.zeros(1, HEAD)
    head["deadline"], head["scale"], head["pace"] = deadline, 1 / deadline, pace
    heap, queue = np.empty(2 * room, np.int64), np.empty(2 * room, np.int64)
    edges, windows = np.zeros(2 * room, EDGE), np.empty(room, WINDOW)
    windows[0] = 0, np.inf
    return Graph(head, np.empty(room, NODE), edges, windows, heap, queue)


def with_room(graph: Graph, states: int, steps: int, windows: int) -> Graph:
    """The same graph, in arrays that hold at least so many."""
    nodes, edges = enlarged(graph.nodes, states), enlarged(graph.edges, steps)
    heap, queue = (enlarged(each, 2 * len(nodes)) for each in (graph.heap, graph.queue))
    return Graph(graph.head, nodes, edges, enlarged(graph.windows, 1 + windows), heap, queue)


def enlarged(array: np.ndarray, size: int) -> np.ndarray:
    if size <= len(array):
        return array
    larger = np.zeros(max(size, 2 * len(array)), array.dtype)
    larger.view(np.uint8)[: array.nbytes] = array.view(np.uint8)  # Records are copied slowly.
    return larger


@inline
def by(time: float, limit: float) -> bool:
    return time <= limit * ROUNDING


@inline
def departure(head: Record) -> float:
    """The earliest start of the next action."""
    return max(head.clock, head.free)


@inline
def reachable(node: Record, time: float) -> bool:
    """Whether its path can still be taken, setting out at `time`."""
    return by(time + node.span, node.latest + node.span)


@inline
def arrival(node: Record, time: float) -> float:
    return max(node.arrival, time + node.span)
