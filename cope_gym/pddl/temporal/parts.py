"""Collecting what belongs to each move from the operators of its action's start and end."""

import numpy as np

from cope_gym.pddl.arrays import Columns, Mask, chained, joined, pair, pairs_of
from cope_gym.pddl.task import NONE, Rows, Task
from cope_gym.pddl.temporal.accesses import (
    ADD,
    DELETE,
    HOLD,
    MODES,
    Accesses,
    union,
)
from cope_gym.pddl.temporal.moves import END, EVENT, START, WHOLE
from cope_gym.pddl.temporal.windows import AT_END, AT_START, OVER_ALL


class Parts:
    """Collects the conditions, effects and accesses of moves, mostly as pairs (move, item)."""

    def __init__(self, task: Task, table: np.ndarray) -> None:
        assert task.temporal
        self.task, self.table, self.invariants = task, table, task.temporal.invariants
        kind, self._durative = table["kind"], table["end"] != NONE
        self._opening, self._closing = kind <= START, self._durative & (kind != START)
        self.flagged, self.events = np.flatnonzero(kind != WHOLE), np.flatnonzero(kind == EVENT)
        self.closes = kind[self.flagged] == END  # These clear their flag, and the others set it.
        self.finder = Accesses(task)

    def at_start(self, rows: Rows) -> Columns:
        """Pair each move that starts an action with the items of that action's row."""
        return self._of(rows, "action", self._opening)

    def at_end(self, rows: Rows) -> Columns:
        """Pair each move that ends a durative action with the items of its end operator's row."""
        return self._of(rows, "end", self._closing)

    def timed_conditions(self, timed: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The moves, literals and moments of the conditions that only the clock can make true.

        A START also gets the conditions of its END, since it fixes the time of that.
        """
        preconditions = self.task.preconditions
        found = {
            AT_START: self.at_start(preconditions),
            OVER_ALL: self.at_start(self.invariants),
            AT_END: self._of(preconditions, "end", self._opening & self._durative),
        }
        moves, literals = chained(*found.values())
        moments = np.repeat([*found], [len(each[0]) for each in found.values()])
        keep = np.isin(literals >> 1, timed) & ~np.isin(literals, self.task.effects.literal)
        return moves[keep], literals[keep], moments[keep]

    def accesses(self) -> Rows:
        """Return each move's accesses, encoded as in `Moves.accesses`."""
        flags = MODES * self.table["flag"][self.flagged] + np.where(self.closes, DELETE, ADD)
        facts = MODES * (self.table["literal"][self.events] >> 1)
        assigned = (self.events, facts + ADD), (self.events, facts + DELETE)
        moves, early = chained(self._start_accesses(), (self.flagged, flags), *assigned)
        others, late = chained(self.at_end(self.finder.of_operators), self._invariant_accesses())
        return union(len(self.table), (moves, 2 * early), (others, 2 * late + 1))

    def needing_time(self) -> Mask:
        """[moves] Whether its start and its end may not coincide."""
        (first, early), (last, late) = self._start_accesses(), self.at_end(self.finder.of_operators)
        shared = np.isin(pair(last, late // MODES), pair(first, early // MODES))
        found = self.table["kind"] == START
        found[joined([last[shared], self._invariant_accesses()[0]])] = True
        return found

    def _of(self, rows: Rows, column: str, which: Mask) -> Columns:
        moves = np.flatnonzero(which)
        places, items = pairs_of(rows, self.table[column][moves])
        return moves[places], items

    def _start_accesses(self) -> Columns:
        moves = np.flatnonzero(self._opening)
        bounds = [
            self.finder.computing(moves, self.table[k][moves]) for k in ("shortest", "longest")
        ]
        return chained(self.at_start(self.finder.of_operators), *bounds)

    def _invariant_accesses(self) -> Columns:
        return self.finder.reading(self._of(self.invariants, "action", self._durative), HOLD)
