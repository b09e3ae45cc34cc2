"""Chooses the durative actions that the search may split, so that others can run inside them.

Splitting every action into a start and an end would double the depth of the search, and multiply
its states. Most tasks have no use for that (Coles et al., 2009).
"""

from typing import NamedTuple

import numpy as np

from cope_gym.pddl.arrays import Columns, Mask, joined, lengths, owners, pair, pairs_of
from cope_gym.pddl.heuristics.monotonicity import helpful_moves, moves_made
from cope_gym.pddl.task import NONE, Rows, Task
from cope_gym.pddl.temporal.accesses import all_pairs, union

_MOST_RESERVES = 1024  # Each action that may be split adds a bit to every state.


class Splitting(NamedTuple):
    usual: Mask  # [actions] Those that are always offered in split form too.
    reserve: Mask  # [actions] Those that are split only when the search finds nothing else.
    matters: bool  # Whether any plan may need an action to be open.
    coincide: bool  # Whether two starts may have to coincide, to give each other their invariants.


def choose_splits(task: Task) -> Splitting:
    """Choose the actions that may be split into a start and an end.

    An action is `usual` if its end undoes a useful effect of its start, or needs something that its
    start does not ensure.
    """
    assert task.temporal
    end, invariants, count = task.temporal.end, task.temporal.invariants, len(task.costs)
    actions = np.flatnonzero(end != NONE)
    changes, wanted = _changes(task), _wanted(task)

    def of(rows: Rows, chosen: np.ndarray) -> Columns:
        places, items = pairs_of(rows, chosen)
        return actions[places], items

    def having(pairs: Columns, which: Mask) -> Mask:
        return np.bincount(pairs[0][which], minlength=count) > 0

    given, taken = of(changes, actions), of(changes, end[actions])
    taken = taken[0], taken[1] ^ 1
    lends = having(given, np.isin(pair(*given), pair(*taken)) & wanted[given[1]])

    needed = of(task.preconditions, end[actions])
    ensured = [pair(*each) for each in (of(task.preconditions, actions), of(invariants, actions))]
    obtainable = np.arange(2 * task.facts) >= 2 * task.stored
    obtainable[task.effects.literal] = True
    is_new = ~np.isin(pair(*needed), joined([*ensured, pair(*given)], np.int64))
    usual = lends | having(needed, is_new & obtainable[needed[1]])

    # Any other action needs splitting only if its end destroys something useful, or has numeric or
    # conditional effects, which read the state at that time.
    reads_late = lengths(task.updates.start)[end] > 0
    reads_late |= np.diff(task.effects.conditions.start[task.effects.start])[end] > 0
    others = (having(taken, wanted[taken[1]]) | (reads_late & (end != NONE))) & ~usual

    held = of(invariants, actions)
    borrows = having(held, np.isin(held[1], given[1]) & ~np.isin(pair(*held), pair(*given)))
    coincide = (borrows & having(given, np.isin(given[1], held[1]))).any()
    reserve = others & (others.sum() <= _MOST_RESERVES)
    return Splitting(usual, reserve, bool((usual | others).any()), bool(coincide))


def _changes(task: Task) -> Rows:
    """[operators] The literals that it may make true, and after those the numeric moves."""
    effects, (updates, moves) = task.effects, moves_made(task)
    numeric = owners(task.updates.start)[updates], 2 * task.facts + moves
    return union(len(effects.start) - 1, all_pairs(Rows(effects.start, effects.literal)), numeric)


def _wanted(task: Task) -> Mask:
    """Whether a change, numbered as in `_changes`, can help to meet some condition."""
    assert task.temporal
    wanted, body = np.zeros(2 * (task.facts + len(task.values)), np.bool_), task.axioms.body
    wanted[joined([task.goal, task.preconditions.items, task.temporal.invariants.items])] = True
    for conditions in task.effects.conditions, task.updates.conditions:
        wanted[conditions.items] = wanted[conditions.items ^ 1] = True
    heads, known = 2 * task.axioms.head[owners(body.start)], 0
    while known < wanted.sum():
        known = int(wanted.sum())
        for negated in (0, 1):
            wanted[body.items[wanted[heads + negated]] ^ negated] = True
    moves, literals = helpful_moves(task)
    wanted[2 * task.facts + moves[wanted[literals]]] = True
    return wanted
