"""The FF heuristic (Hoffmann and Nebel, 2001), with the best supporters of h-add.

The estimate is the length or the cost of a plan for the relaxation. That plan's operators which
apply at once are the preferred operators.
"""

from typing import Any, NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import inline, inner, wide
from cope_gym.pddl.heuristics import radix_heap
from cope_gym.pddl.heuristics.radix_heap import RadixHeap, key_of, new_radix_heap
from cope_gym.pddl.heuristics.relaxation import GUESS, Relaxation
from cope_gym.pddl.states.packed import copy_words, holds
from cope_gym.pddl.task import NONE

UNIT, COSTS = range(2)  # Whether supporters are chosen as if each operator cost 1, or by its cost.
DEAD_END = -1  # In place of a relaxed plan's length.
_HIGHEST = np.float32(1e30)  # h-add can double with each layer, and must stay finite.
# This share of the mean cost is added to each operator, so that h-add still prefers fewer zero-cost
# operators.
_TIE_BREAK = 2.0**-10

# For each rule: its cost plus its reached conditions' h-add, and how many conditions are missing.
TALLY = np.dtype([("cost", "f4"), ("missing", "i4")])
RESULT = np.dtype(
    [
        ("cost", "f8"),  # The sum of the costs of the relaxed plan's operators.
        # This and the next are the entries in use in the arrays of FF with these names.
        ("subgoals", "i8"),
        ("preferred", "i8"),
        ("work", "i8"),  # The conditions and effects that were visited.
    ]
)


class FF(NamedTuple):
    relaxation: Relaxation
    costs: np.ndarray  # [operators]
    blank: np.ndarray  # [2, rules] The tallies before an exploration, for UNIT and COSTS, as int64.
    tallies: np.ndarray  # [rules]
    distance: np.ndarray  # [nodes] h-add.
    supporter: np.ndarray  # [nodes] The rule that gave the distance, or NONE if it holds already.
    heap: RadixHeap
    is_subgoal: np.ndarray  # [nodes] This and `is_paid` are all False between evaluations.
    is_paid: np.ndarray  # [operators]
    # The last evaluation's results.
    result: np.ndarray  # [1]
    subgoals: np.ndarray  # [nodes] Those that the relaxed plan needs, from the goal backwards.
    preferred: np.ndarray  # [operators]


def new_ff(relaxation: Relaxation, costs: np.ndarray) -> FF:
    """Allocate the heuristic's arrays. `costs` has one entry for each operator."""
    operator, nodes = relaxation.operator, len(relaxation.triggers.start) - 1
    blank = np.zeros((2, len(operator)), TALLY)
    blank["missing"] = np.diff(relaxation.conditions.start)
    blank["cost"][:, operator != NONE] = 1
    if costs.any():
        weights = costs / costs.mean() + _TIE_BREAK
        blank["cost"][COSTS, operator >= 0] = weights[operator[operator >= 0]]
    return FF(
        relaxation,
        np.array(costs, np.float64),
        blank.view(np.int64),
        np.zeros(len(operator), TALLY),
        np.zeros(nodes, np.float32),
        np.zeros(nodes, np.int32),
        new_radix_heap(nodes + len(relaxation.effects.items)),
        np.zeros(nodes, np.bool_),
        np.zeros(len(costs), np.bool_),
        np.zeros(1, RESULT),
        np.zeros(nodes, np.int32),
        np.zeros(len(costs), np.int32),
    )


@inline
def _explore(ff: FF, state: np.ndarray, weights: int) -> bool:
    """Find distances and supporters by Dijkstra's method. Returns whether the goal is reached."""
    relaxation, distance, tallies, heap = ff.relaxation, ff.distance, ff.tallies, ff.heap
    triggers, effects = relaxation.triggers, relaxation.effects
    copy_words(ff.blank[weights], tallies.view(np.int64))
    for node in range(len(distance)):
        distance[node] = np.inf
    radix_heap.clear(heap)
    radix_heap.push(heap, 0, 0, relaxation.always, 0)
    distance[relaxation.always], ff.supporter[relaxation.always], pushes, work = 0, NONE, 1, 0
    for literal in relaxation.needed:
        if holds(state, literal):
            distance[literal], ff.supporter[literal] = 0, NONE
            radix_heap.push(heap, pushes, 0, literal, 0)
            pushes += 1
    while distance[relaxation.goal] == np.inf:
        key, node = radix_heap.pop(heap)
        if node == NONE:
            break
        here = distance[np.uint32(node)]
        if key_of(here) != key:
            continue
        first, end = triggers.start[np.uint32(node)], triggers.start[np.uint32(node + 1)]
        work += wide(end) - wide(first)
        for place in range(first, end):
            rule = triggers.items[place]
            tally = tallies[rule]
            missing, total = tally.missing - 1, tally.cost + here
            if missing:
                tally.missing, tally.cost = missing, total
                continue
            cost: Any = min(total, _HIGHEST)
            for index in range(effects.start[rule], effects.start[np.uint32(rule + 1)]):
                effect = effects.items[index]
                work += 1
                if cost < distance[effect]:
                    distance[effect], ff.supporter[effect] = cost, rule
                    radix_heap.push(heap, pushes, key_of(cost), effect, key)
                    pushes += 1
    ff.result[0].work = work + 8 * pushes + (len(tallies) + len(distance)) // 8
    return distance[relaxation.goal] < np.inf


@inner
def relaxed_plan(ff: FF, state: np.ndarray, weights: int) -> int:
    """Compute a relaxed plan, and return its number of distinct operators, or DEAD_END.

    `weights` is UNIT or COSTS. The plan's cost, subgoals and preferred operators are left in `ff`.
    """
    if _explore(ff, state, weights):
        return extract_plan(ff)
    result = ff.result[0]
    result.cost, result.subgoals, result.preferred = np.inf, 0, 0
    return DEAD_END


@inner
def extract_plan(ff: FF) -> int:
    """Collect the relaxed plan by following supporters back from the goal. Return its length."""
    result, conditions, operators = ff.result[0], ff.relaxation.conditions, ff.relaxation.operator
    result.preferred = 0
    ff.subgoals[0], count, done = ff.relaxation.goal, 1, 0
    while done < count:
        rule = ff.supporter[ff.subgoals[done]]
        done += 1
        if rule == NONE:
            continue
        ready = operators[rule] >= 0
        for place in range(conditions.start[rule], conditions.start[rule + 1]):
            node = conditions.items[place]
            ready &= ff.distance[node] == 0
            if not ff.is_subgoal[node]:
                ff.is_subgoal[node], ff.subgoals[count] = True, node
                count += 1
        if ready and not ff.is_paid[operators[rule]]:
            ff.is_paid[operators[rule]], ff.preferred[result.preferred] = True, operators[rule]
            result.preferred += 1
    length, cost = result.preferred, 0.0
    for index in range(result.preferred):
        cost += ff.costs[ff.preferred[index]]
    for index in range(count):
        operator = supporting_operator(ff, ff.subgoals[index])
        if operator == GUESS:
            length += 1
        elif operator != NONE and not ff.is_paid[operator]:
            ff.is_paid[operator] = True
            length, cost = length + 1, cost + ff.costs[operator]
    for subgoal in ff.subgoals[:count]:
        ff.is_subgoal[subgoal], paid = False, supporting_operator(ff, subgoal)
        if paid >= 0:
            ff.is_paid[paid] = False
    result.cost, result.subgoals = cost, count
    return length


@inline
def supporting_operator(ff: FF, node: int) -> int:
    """The operator that reaches a subgoal in the last relaxed plan, NONE or GUESS."""
    rule = ff.supporter[node]
    return NONE if rule == NONE else wide(ff.relaxation.operator[rule])
