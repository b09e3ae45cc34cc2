"""The FF heuristic on a temporal relaxed planning graph (Smith and Weld, 1999; Coles et al., 2010).

Each literal has the time at which the schedule makes it true, or at which the relaxation can. A
rule that misses its windows or the cutoff does not fire. Supporters are chosen by time plus h-add,
which favours idle resources, but not at the price of many more moves.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import inline, inner, wide
from cope_gym.pddl.arrays import owners, pair
from cope_gym.pddl.heuristics import radix_heap
from cope_gym.pddl.heuristics.ff import DEAD_END, FF, UNIT, extract_plan, new_ff
from cope_gym.pddl.heuristics.radix_heap import key_of
from cope_gym.pddl.heuristics.relaxation import Relaxation
from cope_gym.pddl.states.packed import copy_words, holds
from cope_gym.pddl.task import NONE
from cope_gym.pddl.temporal.accesses import HOLD
from cope_gym.pddl.temporal.compilation import Compiled
from cope_gym.pddl.temporal.moves import EVENT, Moves
from cope_gym.pddl.temporal.schedule import Schedule
from cope_gym.pddl.temporal.windows import TICKS, fit

NEVER = 1e15  # Later than any time in ticks, but whole ticks can still be added to it.
_HIGHEST = 1e20  # h-add can double with each layer, and must stay finite as a float32.

TIMING = np.dtype(
    [
        ("time", "f8"),  # When the node is reached.
        ("start", "f8"),  # The first and the last start of its supporter, in the same windows.
        ("latest", "f8"),
        ("needed", "f8"),  # The last start of its supporter that keeps every later window.
        ("key", "f4"),
        ("holds", "?"),  # Whether it holds in the state. To reach it again is then no quicker.
    ],
    align=True,
)
OUTLOOK = np.dtype(
    [
        ("settled", "i8"),  # The entries in use in `PlanningGraph.settled`.
        ("too_late", "?"),  # Whether a rule has missed its windows or the cutoff.
        ("work", "i8"),
    ],
    align=True,
)


class PlanningGraph(NamedTuple):
    ff: FF  # Its costs are durations in ticks, and its distances count moves.
    is_early: np.ndarray  # [the relaxation's effects] Whether it comes at its move's start.
    timings: np.ndarray  # [nodes] TIMING
    settled: np.ndarray  # [nodes] In the order in which the last exploration took them.
    outlook: np.ndarray  # [1] OUTLOOK


def new_planning_graph(compiled: Compiled, relaxation: Relaxation) -> PlanningGraph:
    ff = new_ff(relaxation, compiled.classical.costs * TICKS)
    start, nodes = (each.view(np.int32) for each in relaxation.effects)
    is_early = np.isin(pair(relaxation.operator[owners(start)], nodes), compiled.early)
    timings, settled = np.zeros(len(ff.distance), TIMING), np.zeros(len(ff.distance), np.int32)
    is_early |= nodes >= relaxation.literals
    return PlanningGraph(ff, is_early, timings, settled, np.zeros(1, OUTLOOK))


@inner
def timed_plan(
    graph: PlanningGraph,
    moves: Moves,
    schedule: Schedule,
    state: np.ndarray,
    cutoff: float,
    step: float,
) -> int:
    """Return the length of a relaxed plan that follows the schedule, or DEAD_END.

    In choosing supporters, each move counts as `step` ticks.
    """
    graph.outlook[0].work = 0
    # If a window was missed, try again by time alone. Only that proves that the goal is out of
    # reach.
    if not _explore(graph, moves, schedule, state, cutoff, step) and not (
        graph.outlook[0].too_late and _explore(graph, moves, schedule, state, cutoff, 0.0)
    ):
        return DEAD_END
    return extract_plan(graph.ff)


@inline
def _seed(graph: PlanningGraph, node: int, time: float, origin: float, pushes: int) -> None:
    timing = graph.timings[node]
    timing.time, timing.key, timing.holds = time, time - origin, True
    graph.ff.distance[node], graph.ff.supporter[node] = 0, NONE
    radix_heap.push(graph.ff.heap, pushes, key_of(timing.key), node, 0)


@inner
def _explore(
    graph: PlanningGraph,
    moves: Moves,
    schedule: Schedule,
    state: np.ndarray,
    cutoff: float,
    step: float,
) -> bool:
    """Dijkstra's method, by time + `step` * h-add. Returns whether the goal is reached."""
    ff, timings, outlook, origin = (
        graph.ff,
        graph.timings,
        graph.outlook[0],
        schedule.head[0].origin,
    )
    relaxation, tallies, heap = ff.relaxation, ff.tallies, ff.heap
    triggers, conditions, effects = relaxation.triggers, relaxation.conditions, relaxation.effects
    copy_words(ff.blank[UNIT], tallies.view(np.int64))
    for node in range(len(timings)):
        timings[node].key, timings[node].holds = np.inf, False
    radix_heap.clear(heap)
    _seed(graph, relaxation.always, origin, origin, 0)
    pushes, settled, work, stored = 1, 0, 0, moves.snaps.stored
    for literal in relaxation.needed:
        if holds(state, literal):
            since = schedule.resources[literal >> 1].free[HOLD] if literal >> 1 < stored else 0.0
            _seed(graph, literal, max(since, origin), origin, pushes)
            pushes += 1
    outlook.too_late = False
    while timings[relaxation.goal].key == np.inf:
        key, node = radix_heap.pop(heap)
        if node == NONE:
            break
        here, distance = timings[np.uint32(node)].key, ff.distance[np.uint32(node)]
        if key_of(here) != key:
            continue
        graph.settled[settled], settled = node, settled + 1
        first, end = triggers.start[np.uint32(node)], triggers.start[np.uint32(node + 1)]
        work += wide(end) - wide(first)
        for rule in triggers.items[first:end]:
            tally = tallies[rule]
            missing, total = tally.missing - 1, tally.cost + distance
            if missing:
                tally.missing, tally.cost = missing, total
                continue
            start, latest, duration, move = origin, np.inf, 0.0, relaxation.operator[rule]
            for place in range(conditions.start[rule], conditions.start[np.uint32(rule + 1)]):
                start = max(start, timings[conditions.items[place]].time)
            if move >= 0:
                row = moves.table[np.uint32(move)]
                duration, start = row.least, max(start, row.time) if row.kind == EVENT else start
                start, latest = fit(moves.windows, move, start, duration)
                if start + duration > cutoff:
                    outlook.too_late = True
                    continue
            cost = min(total, _HIGHEST)
            for index in range(effects.start[rule], effects.start[np.uint32(rule + 1)]):
                effect = effects.items[index]
                time = start if graph.is_early[index] else start + duration
                timing, rank = timings[effect], max(np.float32(time - origin + step * cost), here)
                work += 2
                if rank < timing.key and not timing.holds:
                    timing.key, timing.time, timing.start, timing.latest = rank, time, start, latest
                    ff.distance[effect], ff.supporter[effect] = cost, rule
                    radix_heap.push(heap, pushes, key_of(timing.key), effect, key)
                    pushes += 1
    outlook.work += work + 8 * pushes + (len(tallies) + len(timings)) // 4
    outlook.settled = settled
    return timings[relaxation.goal].key < np.inf


@inner
def find_needs(graph: PlanningGraph) -> None:
    """Fill in `needed`, backwards from the goal. It exceeds NEVER if no window limits it."""
    ff, timings, goal = graph.ff, graph.timings, graph.ff.relaxation.goal
    conditions, settled = ff.relaxation.conditions, graph.outlook[0].settled
    for node in graph.settled[:settled]:
        timings[node].needed = np.inf
    timings[goal].needed = 2 * NEVER
    for index in range(settled, -1, -1):
        node = goal if index == settled else graph.settled[index]
        timing, rule = timings[node], ff.supporter[node]
        if timing.needed < np.inf and rule != NONE:
            timing.needed = min(timing.latest, timing.needed - (timing.time - timing.start))
            for place in range(conditions.start[rule], conditions.start[rule + 1]):
                condition = timings[conditions.items[place]]
                condition.needed = min(condition.needed, timing.needed)
