"""The nodes of the search. Each is one path, since its times depend on the whole path.

So the live search's graph is a tree here. A node stores no times, which would grow stale while the
clock runs and actions overrun. They are worked out again whenever the node is used.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import inline, inner, wide
from cope_gym.live.clock import ROUNDING
from cope_gym.live.graph import GOAL, NONE
from cope_gym.live.rules import extend
from cope_gym.live.space import Space
from cope_gym.pddl.states.registry import Registry, register
from cope_gym.pddl.states.transitions import Transitions, is_goal
from cope_gym.pddl.temporal.moves import END, Moves, durations, take
from cope_gym.pddl.temporal.schedule import Schedule, work_out

PATH = np.dtype(
    [
        ("parent", "i4"),  # A planted root is its own.
        ("move", "i4"),
        ("state", "i4"),
        ("twin", "i4"),  # The last node before it that has the same state, or NONE.
        ("shortest", "f8"),  # The bounds of the move's duration.
        ("longest", "f8"),
    ],
    align=True,
)
HEAD = np.dtype(
    [
        ("tick", "f8"),  # The length of a tick on the live search's clock.
        ("now", "f8"),  # The actions' clock. A simulated search may lag behind it.
        ("grace", "f8"),  # See `live.dispatcher.Dispatcher`.
        ("release", "f8"),  # The first tick at which a path can start.
        ("deepest", "i8"),  # The most entries that the schedule has had.
    ]
)


class Paths(NamedTuple):
    head: np.ndarray  # [1] HEAD
    nodes: np.ndarray  # [room for nodes] PATH
    registry: Registry
    newest: np.ndarray  # [room for states] For each state, its last node plus 1.
    moves: Moves
    classical: Transitions  # The classical task, which is used for the goal test.
    schedule: Schedule
    after: np.ndarray  # [width] The state that is being generated.


@inline
def read_clock(space: Space, paths: Paths) -> None:
    """Set the earliest ticks at which new moves and committed moves may start."""
    head = paths.head[0]
    now = max(head.now, space.clock[0].now)
    head.release = np.ceil(now / head.tick / ROUNDING)
    paths.schedule.head[0].origin = np.floor(max(now - head.grace, 0.0) / head.tick * ROUNDING)


@inner
def load(paths: Paths, root: int, node: int) -> int:
    """Put a node's path after the schedule's committed entries, and return the count of all.

    That is NONE if the agent has gone another way.
    """
    nodes, entries, head = paths.nodes, paths.schedule.entries, paths.head[0]
    count, upper = paths.schedule.head[0].committed, node
    while upper > root:  # A child's number is higher than its parent's.
        count, upper = count + 1, nodes[upper].parent
    if upper != root:
        return NONE
    index = count
    while node != root:
        index, path = index - 1, nodes[node]
        entry, node = entries[index], path.parent
        entry.move, entry.shortest, entry.longest = path.move, path.shortest, path.longest
        entry.release, entry.running = head.release, False
    return count


@inner
def schedule_path(paths: Paths, root: int, node: int) -> int:
    """As `load`, and work out the times. It is also NONE if the path is too late by now."""
    count = load(paths, root, node)
    return count if count != NONE and work_out(paths.schedule, paths.moves, count) else NONE


@inner
def append(paths: Paths, count: int, move: int, state: np.ndarray) -> bool:
    """Write one more entry, and the state after it. Returns whether the state allows the move."""
    moves, entries = paths.moves, paths.schedule.entries
    entry = entries[count]
    entry.move, entry.release, entry.running = move, paths.head[0].release, False
    entry.shortest, entry.longest = durations(moves, move, state)
    ticks = stated_duration(paths, count)
    return ticks >= 0 and take(moves, move, state, paths.after, ticks)


@inline
def stated_duration(paths: Paths, index: int) -> float:
    """The `?duration` of an entry's action. One whose effects read it is never stretched."""
    table, entries = paths.moves.table, paths.schedule.entries
    move = entries[index].move
    while table[move].kind == END and table[entries[index].move].closer != move:
        index -= 1
    return entries[index].shortest


@inner
def write_node(space: Space, paths: Paths, parent: int, count: int, state: int) -> int:
    """Write a node and an edge for the last of `count` entries. `absorb` or `extend` must follow.

    An edge lasts as long as its move adds to the makespan, apart from waiting.
    """
    graph, head, entry = space.graph, paths.head[0], paths.schedule.entries[count - 1]
    node = graph.size[0].states
    path, edge = paths.nodes[node], graph.edges[graph.size[0].steps]
    path.parent, path.move = parent, entry.move
    path.shortest, path.longest = entry.shortest, entry.longest
    path.state, path.twin, paths.newest[state] = state, paths.newest[state] - 1, node + 1
    makespan, head.deepest = 0.0, max(head.deepest, count)
    for earlier in paths.schedule.entries[: count - 1]:
        makespan = max(makespan, earlier.end)
    edge.duration = min(max(entry.end - makespan, 0.0), entry.end - entry.start) * head.tick
    edge.target, edge.action, edge.window = node, entry.move, 0
    reached = is_goal(paths.classical, paths.registry.states[state])
    inherited = max(graph.nodes[parent].estimate - edge.duration, 0.0)
    graph.nodes[node].estimate = GOAL if reached else inherited
    return node


@inner
def add_path(space: Space, paths: Paths, count: int) -> int:
    """Make new nodes, from the root on, for the path that the schedule holds with its times.

    Returns the last, or NONE if a move cannot be taken.
    """
    node, entries, size = space.tree.head[0].root, paths.schedule.entries, space.graph.size[0]
    for index in range(paths.schedule.head[0].committed, count):
        parent, before = node, paths.registry.states[paths.nodes[node].state]
        if not append(paths, index, wide(entries[index].move), before):
            return NONE
        node = write_node(space, paths, parent, index + 1, register(paths.registry, paths.after))
        if index + 1 < count:  # The tree ends at a goal.
            space.graph.nodes[node].estimate = max(space.graph.nodes[node].estimate, 0.0)
        extend(space, parent, size.states + 1, size.steps + 1)
    return node
