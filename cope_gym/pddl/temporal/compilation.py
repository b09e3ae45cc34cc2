"""From a temporal task to all that the search and the dispatcher need to know about it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import entry_point
from cope_gym.kernel.compiler.ownership import owned
from cope_gym.pddl.arrays import Indices, joined, pair, starts
from cope_gym.pddl.grounding.renumbering import renumber
from cope_gym.pddl.states.transitions import make_state, new_transitions
from cope_gym.pddl.task import Code, Rows, Task
from cope_gym.pddl.temporal.classical import classical_task
from cope_gym.pddl.temporal.moves import END, Moves, durations
from cope_gym.pddl.temporal.parts import Parts
from cope_gym.pddl.temporal.splitting import Splitting, choose_splits
from cope_gym.pddl.temporal.table import having_code, list_moves
from cope_gym.pddl.temporal.windows import TICKS, new_windows, tick_after, tick_before, timelines


class Compiled(NamedTuple):
    moves: Moves
    classical: Task  # Its costs are the durations at first, in the task's unit.
    early: np.ndarray  # The pairs (move, literal) that come true at the move's start.
    limits: np.ndarray  # [resources] The time of its first event, rounded down.
    unstated: np.ndarray  # The timed facts that are no part of a state.
    timed_ticks: frozenset[float]  # Those next to a timed literal.
    splitting: Splitting


def compile_task(task: Task) -> Compiled:
    changes, splitting = timelines(task), choose_splits(task)
    conditions = task.effects.conditions, task.updates.conditions, task.axioms.body
    stated = joined([task.effects.literal, task.goal, *(each.items for each in conditions)]) >> 1
    unstated = np.setdiff1d(np.array([*changes], np.int32), stated)
    events = [changes[fact] for fact in sorted(changes.keys() - set(unstated.tolist()))]
    table = list_moves(task, splitting, events)
    task = _with_flags(task, int((table["kind"] >= END).sum()))
    windows = new_windows(task, len(table), *Parts(task, table).timed_conditions([*changes]))
    limits = np.full(task.stored + len(task.values), np.inf)
    for (time, literal), *_ in events:
        limits[literal >> 1] = tick_before(time)

    task = _without(task, unstated)
    parts, snaps = Parts(task, table), new_transitions(task)
    start, table["needs_time"] = make_state(snaps, task.initial, task.values), parts.needing_time()
    moves = Moves(table, snaps, owned(parts.invariants), parts.accesses(), windows, start.copy())
    _measure.unchecked(moves, start, first := np.zeros(len(table)))
    varies = having_code(task, Code.VARIABLE)
    table["least"] = first * ~(varies[table["shortest"]] | varies[table["longest"]])

    times = [time for timeline in changes.values() for time, _ in timeline]
    return Compiled(
        moves,
        classical_task(parts, first / TICKS),
        pair(*parts.at_start(Rows(task.effects.start, task.effects.literal))),
        limits,
        unstated,
        frozenset([*map(tick_before, times), *map(tick_after, times)]),
        splitting,
    )


@entry_point
def _measure(moves: Moves, state: np.ndarray, out: np.ndarray) -> None:
    """Write each move's duration from the state, or 0 if it has none there."""
    for move in range(len(out)):
        ticks = durations(moves, move, state)[0]
        out[move] = ticks if ticks > 0 else 0.0


def _with_flags(task: Task, count: int) -> Task:
    """The same task, with so many more stored facts after its own."""
    if not count:
        return task
    old, names = np.arange(task.facts), task.fact_names.padded(count)
    order = joined([old[: task.stored], task.facts + np.arange(count), old[task.stored :]])
    larger = renumber(replace(task, facts=task.facts + count, fact_names=names), order)
    return replace(larger, stored=task.stored + count)


def _without(task: Task, facts: Indices) -> Task:
    """The same task, but that these facts are false and no action asks for them."""

    def kept(rows: Rows) -> Rows:
        keep = ~np.isin(rows.items >> 1, facts)
        return Rows(starts(keep)[rows.start], rows.items[keep])

    assert task.temporal
    return replace(
        task,
        initial=task.initial[~np.isin(task.initial, facts)],
        preconditions=kept(task.preconditions),
        temporal=task.temporal._replace(invariants=kept(task.temporal.invariants)),
    )
