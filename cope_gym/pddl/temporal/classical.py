"""A classical task that has an operator for each move of a temporal one.

It serves the successor generator and the relaxation. It may allow more than the moves do, so
`moves.take` checks each move exactly.
"""

from dataclasses import replace

import numpy as np

from cope_gym.pddl.arrays import (
    Columns,
    Ints,
    Mask,
    chained,
    empty_rows,
    joined,
    lengths,
    pair,
    starts,
    take,
)
from cope_gym.pddl.task import Effects, Rows, Task, Updates
from cope_gym.pddl.temporal.accesses import DELETE, MODES, all_pairs, union
from cope_gym.pddl.temporal.parts import Parts


def classical_task(parts: Parts, costs: np.ndarray) -> Task:
    return replace(
        parts.task,
        goal=_goal(parts),
        preconditions=_preconditions(parts),
        effects=_effects(parts),
        costs=costs,
        updates=_updates(parts),
        temporal=None,
    )


def _goal(parts: Parts) -> Ints:
    """Return the goal, extended so that no action is left open.

    The validator VAL tests the goal after the last timed literal, so every event that the goal
    reads must be past too.
    """
    goal, events = parts.task.goal, parts.table[parts.events]
    _, read = parts.finder.reading((np.zeros(len(goal), np.int64), goal))
    awaited = (events["next_time"] == np.inf) & np.isin(events["literal"] >> 1, read // MODES)
    closed = 2 * parts.table["flag"][parts.flagged[parts.closes]] + 1
    return joined([goal, closed, 2 * events["flag"][awaited]])


def _left_alone(parts: Parts, moves: np.ndarray, literals: np.ndarray) -> Mask:
    """For each pair, whether the move's start cannot change the literal.

    An invariant or end condition of that kind can be tested as a precondition.
    """
    writers, accesses = parts.at_start(parts.finder.of_operators)
    written = pair(writers, accesses // MODES)[accesses % MODES <= DELETE]
    places, read = parts.finder.reading((np.arange(len(moves)), literals))
    touched = np.isin(pair(moves[places], read // MODES), written)
    return np.bincount(places[touched], minlength=len(moves)) == 0


def _preconditions(parts: Parts) -> Rows:
    table, conditions, flags = parts.table, parts.task.preconditions, parts.table["flag"]
    moves, literals = chained(parts.at_start(parts.invariants), parts.at_end(conditions))
    keep = _left_alone(parts, moves, literals)
    followed = parts.events[table["next_time"][parts.events] < np.inf]
    return union(
        len(table),
        parts.at_start(conditions),
        (moves[keep], literals[keep]),
        (parts.flagged, 2 * flags[parts.flagged] + ~parts.closes),
        (followed + 1, 2 * flags[followed]),
    )


def _runs(parts: Parts, start: Ints) -> Columns:
    """Pairs (move, index) for the effects or the updates of its start and its end."""
    rows = Rows(start, np.arange(start[-1], dtype=np.int32))
    return chained(parts.at_start(rows), parts.at_end(rows))


def _effects(parts: Parts) -> Effects:
    """Merge each move's start and end effects, without those that the end surely undoes."""
    table, effects = parts.table, parts.task.effects
    moves, chosen = _runs(parts, effects.start)
    literals, conditions = effects.literal[chosen], take(effects.conditions, chosen)
    is_late = chosen >= effects.start[len(parts.task.costs)]
    final = pair(moves, literals)[is_late & (lengths(conditions.start) == 0)]
    undone = np.flatnonzero(~is_late & np.isin(pair(moves, literals ^ 1), final))
    whose, needed = all_pairs(conditions)
    keep = ~is_late[whose] | _left_alone(parts, moves[whose], needed)

    flags = parts.flagged, 2 * table["flag"][parts.flagged] + parts.closes
    events = parts.events, table["literal"][parts.events]
    moves, made = chained((moves, literals), flags, events)
    order = np.argsort(moves, kind="stable")
    order = order[~np.isin(order, undone)]
    return Effects(
        starts(np.bincount(moves[order], minlength=len(table))),
        made[order].astype(np.int32),
        take(union(len(moves), (whose[keep], needed[keep])), order),
    )


def _updates(parts: Parts) -> Updates:
    """Collect each move's numeric effects, without conditions, which only relaxes them more."""
    updates = parts.task.updates
    moves, chosen = _runs(parts, updates.start)
    chosen = chosen[np.argsort(moves, kind="stable")]
    return Updates(
        starts(np.bincount(moves, minlength=len(parts.table))),
        updates.variable[chosen],
        updates.additive[chosen],
        updates.expression[chosen],
        empty_rows(len(chosen)),
    )
