"""Best-first search with deferred evaluation, on scheduled paths.

An expansion generates one successor and evaluates it. A successor that is dropped before it is
evaluated, as a duplicate or for missing a window, is not counted.
"""

import numpy as np

from cope_gym.kernel.compiler.jit import entry_point, inline, inner
from cope_gym.live.graph import GOAL, NONE
from cope_gym.live.rules import absorb, may_expand, restart
from cope_gym.live.space import Space
from cope_gym.live.tree import EVERYTHING, propagate, take_reached
from cope_gym.pddl.search.open_lists import peek, pop, whose_turn
from cope_gym.pddl.states.registry import register
from cope_gym.pddl.states.successors import applicable
from cope_gym.pddl.temporal.accesses import HOLD, MODES
from cope_gym.pddl.temporal.evaluation import defer, evaluate
from cope_gym.pddl.temporal.frontier import LISTS, UNEVALUATED, Frontier
from cope_gym.pddl.temporal.paths import (
    Paths,
    add_path,
    append,
    load,
    read_clock,
    schedule_path,
    write_node,
)
from cope_gym.pddl.temporal.schedule import Schedule, work_out

STOPPED, BUSY, PAUSED, NEEDS_ROOM, EXHAUSTED = range(5)  # How a call of `think` has ended.
_SLICE = 100_000  # The work in one call, in the unit of `FF.result`. It takes well under 1 ms.
_ENTRY_WORK = 24  # To schedule one entry.
_TWINS = 32  # A thorough search compares a path with so many others to the same state.
_AVAILABILITY = 1 / 16  # The weight of the facts' mean time, beside the makespan, in `_lateness`.


@entry_point
def think(space: Space, paths: Paths, frontier: Frontier) -> int:
    head, lists, tree = frontier.head[0], frontier.lists, space.tree
    head.work = 0
    read_clock(space, paths)
    _check_plan(space, paths, frontier)
    while head.work < _SLICE:
        if not propagate(space.graph, tree, space.clock[0]):
            return BUSY
        while tree.head[0].reached:  # The open lists keep their nodes when the labels are renewed.
            take_reached(tree)
        read_clock(space, paths)
        index = whose_turn(lists, 0, LISTS)
        if index == NONE:
            return EXHAUSTED
        node = peek(lists, index)
        count = _schedule_open(space, paths, frontier, node)
        if count == NONE:
            pop(lists, index)
        elif not may_expand(space):
            return STOPPED
        elif not _has_room(space, paths, frontier):
            return NEEDS_ROOM
        else:
            before = space.clock[0].expansions
            _advance(space, paths, frontier, index, count)
            lists.lists[index].turns += space.clock[0].expansions - before
    return PAUSED


@inline
def _has_room(space: Space, paths: Paths, frontier: Frontier) -> bool:
    size, head = space.graph.size[0], frontier.head[0]
    nodes = min(len(space.graph.nodes), len(space.graph.edges), len(paths.nodes), head.most_nodes)
    return (
        size.states < nodes
        and paths.registry.size[0] < len(paths.registry.states)
        and head.pooled + len(frontier.applicable) < len(frontier.pool)
        and paths.schedule.head[0].committed + paths.head[0].deepest < len(paths.schedule.entries)
    )


@inner
def _schedule_open(space: Space, paths: Paths, frontier: Frontier, node: int) -> int:
    """As `schedule_path`, for a node that is still worth expanding. Any other is closed."""
    head, record, root = frontier.head[0], space.graph.nodes[node], space.tree.head[0].root
    count = NONE if record.closed else load(paths, root, node)
    head.work += _ENTRY_WORK * (count + 2) + len(paths.schedule.resources)
    if count != NONE and not (
        work_out(paths.schedule, paths.moves, count)
        and paths.schedule.head[0].makespan <= head.bound
    ):
        head.pressed, count = True, NONE
    record.closed = count == NONE
    return count


@inline
def _advance(space: Space, paths: Paths, frontier: Frontier, index: int, count: int) -> None:
    """Evaluate the first node of a list, or try its next move, or else drop it from that list."""
    lists, size = frontier.lists, space.graph.size[0]
    node, move = peek(lists, index), NONE
    visit, record = frontier.visits[node], space.graph.nodes[node]
    if visit.preferred == UNEVALUATED:
        pop(lists, index)
        ticks = evaluate(paths, frontier, node, count)
        # An infinite estimate would cut the graph here, and the best plan may pass through.
        record.estimate = ticks * paths.head[0].tick if ticks < np.inf else record.estimate
        absorb(space, node, size.states, size.steps, ticks == np.inf)
        return
    if frontier.pool[visit.preferred] != NONE:
        move, visit.preferred = frontier.pool[visit.preferred], visit.preferred + 1
    elif not lists.lists[index].preferred:
        state = paths.registry.states[paths.nodes[node].state]
        found, tested = applicable(frontier.generator, state, frontier.applicable)
        frontier.head[0].work += tested
        record.closed = visit.others == found
        if not record.closed:
            move, visit.others = frontier.applicable[visit.others], visit.others + 1
    if move == NONE:
        pop(lists, index)
    elif frontier.head[0].thorough or not paths.moves.table[move].reserve:
        _generate(space, paths, frontier, node, move, count)


@inner
def _generate(
    space: Space, paths: Paths, frontier: Frontier, node: int, move: int, count: int
) -> None:
    head, size, root = frontier.head[0], space.graph.size[0], space.tree.head[0].root
    if not append(paths, count, move, paths.registry.states[paths.nodes[node].state]):
        return
    state = register(paths.registry, paths.after)
    twin = paths.newest[state] - 1
    if twin >= head.planted and frontier.visits[twin].hopeless:
        return
    if not work_out(paths.schedule, paths.moves, count + 1):
        head.pressed = True
        return
    if paths.schedule.head[0].makespan > head.bound:
        return
    if twin >= root:
        if _is_duplicate(paths, frontier, root, twin):
            return
        load(paths, root, node)
        append(paths, count, move, paths.registry.states[paths.nodes[node].state])
        work_out(paths.schedule, paths.moves, count + 1)
    child = write_node(space, paths, node, count + 1, state)
    record = space.graph.nodes[child]
    if record.estimate == GOAL:
        frontier.visits[child].length = 0
    else:
        record.estimate = evaluate(paths, frontier, child, count + 1) * paths.head[0].tick
    absorb(space, node, size.states + 1, size.steps + 1, False)
    if record.estimate == GOAL:
        _adopt(space, paths, frontier, child)
        space.turn[0].until = min(space.turn[0].until, space.clock[0].now)


@inline
def _is_duplicate(paths: Paths, frontier: Frontier, root: int, twin: int) -> bool:
    """Whether an earlier path to the same state is as good as the one that is scheduled."""
    head, schedule = frontier.head[0], paths.schedule
    if not head.pressed:
        return load(paths, root, twin) != NONE
    lateness = _lateness(schedule)
    for index in range(len(schedule.resources) * head.thorough):
        for mode in range(MODES):
            time = schedule.resources[index].free[mode]
            frontier.rival[index, mode] = max(time, schedule.head[0].origin)
    for _ in range(_TWINS):
        count = schedule_path(paths, root, twin)
        head.work += _ENTRY_WORK * (count + 2) + 2 * len(schedule.resources)
        as_good = count != NONE and _lateness(schedule) <= lateness
        if as_good and (not head.thorough or _is_no_later(schedule, frontier.rival)):
            return True
        twin = paths.nodes[twin].twin
        if twin < root or not head.thorough:
            break
    return False


@inline
def _lateness(schedule: Schedule) -> float:
    origin, total = schedule.head[0].origin, 0.0
    for resource in schedule.resources:
        total += max(resource.free[HOLD] - origin, 0.0)
    return schedule.head[0].makespan + _AVAILABILITY * total / max(len(schedule.resources), 1)


@inline
def _is_no_later(schedule: Schedule, rival: np.ndarray) -> bool:
    for index in range(len(rival)):
        for mode in range(MODES):
            if schedule.resources[index].free[mode] > rival[index, mode]:
                return False
    return True


@inner
def _adopt(space: Space, paths: Paths, frontier: Frontier, goal: int) -> None:
    """Make the scheduled path the plan, or with NONE have none. The graph keeps no other goal,
    since its durations cannot tell which is quicker."""
    head, tree = frontier.head[0], space.tree.head[0]
    if head.goal != NONE:
        space.graph.nodes[head.goal].estimate = np.inf
    head.goal, head.pressed = goal, True
    head.bound = np.inf if goal == NONE else paths.schedule.head[0].makespan - 1
    if tree.goal != goal:
        restart(space, tree.root, EVERYTHING)


@inline
def _check_plan(space: Space, paths: Paths, frontier: Frontier) -> None:
    """Time has passed, so the best plan may end later or have missed a window."""
    head, root = frontier.head[0], space.tree.head[0].root
    if head.goal not in (NONE, root):
        if schedule_path(paths, root, head.goal) == NONE:
            _adopt(space, paths, frontier, NONE)
        else:
            head.bound = paths.schedule.head[0].makespan - 1


@entry_point
def open_root(paths: Paths, frontier: Frontier, root: int) -> None:
    defer(paths, frontier, root, root, 0)


@entry_point
def add_reordered(space: Space, paths: Paths, frontier: Frontier, like: int, count: int) -> int:
    """`add_path`, for the moves of the node `like` in another order."""
    first, last = space.graph.size[0].states, add_path(space, paths, count)
    end = space.graph.size[0].states
    for node in range(first, end):
        defer(paths, frontier, node, like, end - 1 - node)
    if last != NONE and space.graph.nodes[last].estimate == GOAL:
        _adopt(space, paths, frontier, last)
    return last


@entry_point
def first_open(space: Space, paths: Paths, frontier: Frontier, index: int) -> int:
    """The first node of a list that is still open, or NONE. It may be the root."""
    lists = frontier.lists
    read_clock(space, paths)
    while lists.lists[index].size:
        if _schedule_open(space, paths, frontier, peek(lists, index)) != NONE:
            return peek(lists, index)
        pop(lists, index)
    return NONE
