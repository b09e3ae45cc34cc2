"""Plan neighbourhood graph search (Nakhost and Müller, 2010).

It searches breadth first around each state of the plan in turn, its *anchor*, and passes on the
quickest time to each state that it meets. The neighbourhoods overlap, so a quicker way may run
beside the plan for long before it joins it. Each pass looks twice as far as the last.

It has a registry of its own, so that only the quicker ways enter the graph.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import inline, inner
from cope_gym.live.clock import by
from cope_gym.live.graph import NONE
from cope_gym.live.space import Space
from cope_gym.live.tree import reachable, setting_out
from cope_gym.pddl.search.model import STEP_WORK, Model, add_path
from cope_gym.pddl.search.plan import LONGEST, Plan, new_plan, read_plan
from cope_gym.pddl.states.registry import Registry, new_registry, register
from cope_gym.pddl.states.successors import applicable
from cope_gym.pddl.states.transitions import apply, is_goal

_FIRST_REACH = 64  # The successors that are generated around each anchor in the first pass.
_MOST_STATES, _MOST_WORDS = 2**18, 2**23  # The limits of the registry.

_HEAD = np.dtype(
    [
        ("reach", "i8"),  # As `_FIRST_REACH`, for this pass.
        ("anchors", "i8"),  # The plan's states are the first so many of the registry.
        ("anchor", "i8"),  # The pass is over when this is the last of them.
        ("length", "i8"),  # The steps of `plan`.
        ("generated", "i8"),  # The successors generated around this anchor.
        ("taken", "i8"),  # These two are places in `queue`.
        ("end", "i8"),
        ("quickest", "f8"),  # The time of the best goal.
        ("is_partial", "?"),  # Whether `reach` has cut a search short in this pass.
    ],
    align=True,
)
_NEIGHBOUR = np.dtype(
    [
        ("span", "f8"),  # The time from the first anchor.
        ("parent", "i4"),  # NONE if it is a state of the plan, and the graph knows the way to it.
        ("operator", "i4"),
        ("anchor", "i4"),  # The last around which it was queued.
    ],
    align=True,
)


class Neighbourhood(NamedTuple):
    head: np.ndarray  # [1] _HEAD
    plan: Plan
    registry: Registry
    neighbours: np.ndarray  # [room] _NEIGHBOUR
    queue: np.ndarray  # [room]
    path: np.ndarray  # [LONGEST] The operators of a quicker way, at the end of the array.


def new_neighbourhood(width: int) -> Neighbourhood:
    room = min(_MOST_STATES, 1 << max(_MOST_WORDS // width, 16).bit_length() - 1)
    head = np.zeros(1, _HEAD)
    head["reach"], head["is_partial"] = _FIRST_REACH // 2, True
    neighbours, queue = np.empty(room, _NEIGHBOUR), np.empty(room, np.int32)
    path = np.empty(LONGEST, np.int32)
    return Neighbourhood(head, new_plan(), new_registry(width, room), neighbours, queue, path)


@inline
def has_work(neighbourhood: Neighbourhood) -> bool:
    """Whether a pass is under way, or a wider one could find more and would fit."""
    head = neighbourhood.head[0]
    wider = head.is_partial and 4 * head.reach <= len(neighbourhood.queue)
    return wider or head.anchor < head.anchors - 1


@inline
def start_again(neighbourhood: Neighbourhood) -> None:
    """Go back to the smallest neighbourhoods, since a wholly new plan has been found."""
    head = neighbourhood.head[0]
    head.reach, head.is_partial, head.anchors = _FIRST_REACH // 2, True, 0


@inner
def explore(space: Space, model: Model, neighbourhood: Neighbourhood) -> int:
    """Expand one state around the present anchor, or move on to the next. Returns the work."""
    head, registry, neighbours = (
        neighbourhood.head[0],
        neighbourhood.registry,
        neighbourhood.neighbours,
    )
    if head.anchor >= head.anchors - 1:
        head.reach, head.is_partial = 2 * head.reach, False
        return _begin(space, model, neighbourhood, LONGEST)
    time = setting_out(space.tree, space.clock[0])
    is_ahead = reachable(space.tree, neighbourhood.plan.nodes[head.length - head.anchor], time)
    if head.taken == head.end or head.generated >= head.reach or not is_ahead:
        head.is_partial |= head.taken < head.end
        head.anchor += 1
        if registry.size[0] + head.reach > len(neighbours) and head.anchor < head.length:
            return _begin(space, model, neighbourhood, head.length - head.anchor)
        _set_out(neighbourhood)
        return STEP_WORK

    source, head.taken = neighbourhood.queue[head.taken], head.taken + 1
    count, work = applicable(model.generator, registry.states[source], model.applicable)
    head.generated += count
    for operator in model.applicable[:count]:
        known = registry.size[0]
        if known == len(neighbours):
            break
        if not apply(model.transitions, operator, registry.states[source], model.after, 0.0):
            continue
        target = register(registry, model.after)
        neighbour, span = neighbours[target], neighbours[source].span + model.durations[operator]
        if target == known:
            neighbour.span, neighbour.anchor = np.inf, NONE
        if not by(neighbour.span, span):
            neighbour.span, neighbour.parent, neighbour.operator = span, source, operator
            ends = not by(head.quickest, span) and is_goal(model.transitions, model.after)
            if ends or target < head.anchors:
                work += _report(space, model, neighbourhood, target)
                head.quickest = span if ends else head.quickest
        if neighbour.anchor != head.anchor and not by(head.quickest, neighbour.span):
            neighbour.anchor, neighbourhood.queue[head.end] = head.anchor, target
            head.end += 1
    return work + count * (24 + len(model.after))


@inner
def _begin(space: Space, model: Model, neighbourhood: Neighbourhood, most: int) -> int:
    """Empty the registry, and enter the states of the plan's last steps, at most so many."""
    head, registry, plan = neighbourhood.head[0], neighbourhood.registry, neighbourhood.plan
    head.length = min(read_plan(space, plan), most, len(registry.states) // 4)
    head.anchors, head.anchor, registry.size[0], span = head.length + 1, 0, 0, 0.0
    for place in range(len(registry.slots)):
        registry.slots[place] = 0
    for anchor in range(head.anchors):
        register(registry, model.registry.states[plan.nodes[head.length - anchor]])
        span += model.durations[plan.operators[head.length - anchor]] if anchor else 0.0
        neighbour = neighbourhood.neighbours[anchor]
        neighbour.span, neighbour.parent, neighbour.anchor = span, NONE, NONE
    head.quickest = span
    _set_out(neighbourhood)
    return STEP_WORK * head.anchors + len(registry.slots) // 16


@inline
def _set_out(neighbourhood: Neighbourhood) -> None:
    """Begin the breadth-first search around the present anchor."""
    head = neighbourhood.head[0]
    head.generated, head.taken, head.end = 0, 0, 1
    neighbourhood.queue[0] = neighbourhood.neighbours[head.anchor].anchor = head.anchor


@inner
def _report(space: Space, model: Model, neighbourhood: Neighbourhood, target: int) -> int:
    """Enter the way to a state in the graph, from where it leaves the plan. Returns the work."""
    head, neighbours, path = neighbourhood.head[0], neighbourhood.neighbours, neighbourhood.path
    fork, first = target, LONGEST
    while neighbours[fork].parent != NONE and first:
        first -= 1
        path[first], fork = neighbours[fork].operator, neighbours[fork].parent
    if neighbours[fork].parent == NONE:
        add_path(space, model, neighbourhood.plan.nodes[head.length - fork], path[first:])
        if target < head.anchors:
            neighbours[target].parent = NONE
    return STEP_WORK * (LONGEST - first)
