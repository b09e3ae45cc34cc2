"""What each part of an action reads and writes. That decides which actions depend on each other.

A *resource* is a stored fact, or a numeric variable after those. An *access* is the number
`MODES * resource + mode`. Two accesses to a resource commute if they have the same mode, or if
neither writes. An assignment has both modes of writing, so it commutes with nothing.
"""

from functools import cached_property

import numpy as np

from cope_gym.pddl.arrays import Columns, Indices, chained, grouped, owners, pairs_of
from cope_gym.pddl.task import NONE, Code, Rows, Task

ADD, DELETE, READ, HOLD = range(4)  # ADD is also to increase a number. HOLD is for an invariant.
MODES = 4


def union(count: int, *parts: Columns) -> Rows:
    """`count` rows, from pairs (row, item)."""
    return grouped(*chained(*parts), count)


def all_pairs(rows: Rows) -> Columns:
    return owners(rows.start), rows.items


def through(pairs: Columns, rows: Rows) -> Columns:
    """For each pair (a, b), a pair (a, c) for each item c of row b."""
    places, items = pairs_of(rows, pairs[1])
    return pairs[0][places], items


class Accesses:
    def __init__(self, task: Task) -> None:
        self._task, (start, code, operand) = task, task.expressions
        reads = code == Code.VARIABLE
        variables = owners(start)[reads], task.stored + operand[reads].astype(np.int64)
        self._of_expressions = union(len(start) - 1, variables)
        self._of_facts = self._resources_of_facts()

    def reading(self, conditions: Columns, mode: int = READ) -> Columns:
        """From pairs (owner, literal) to pairs (owner, access)."""
        whose, resources = through((conditions[0], conditions[1] >> 1), self._of_facts)
        return whose, MODES * resources + mode

    def computing(self, whose: Indices, expressions: Indices) -> Columns:
        """Return pairs (owner, access) for the variables that each owner's expression reads."""
        given = expressions != NONE
        whose, resources = through((whose[given], expressions[given]), self._of_expressions)
        return whose, MODES * resources + READ

    @cached_property
    def of_operators(self) -> Rows:
        """Each operator's accesses. A conditional effect counts whether or not it happens."""
        task, effects, updates = self._task, self._task.effects, self._task.updates
        changing, updating = owners(effects.start), owners(updates.start)
        variables, assigned = MODES * (task.stored + updates.variable), ~updates.additive
        return union(
            len(effects.start) - 1,
            self.reading(all_pairs(task.preconditions)),
            self.reading(through((changing, np.arange(len(changing))), effects.conditions)),
            self.reading(through((updating, np.arange(len(updating))), updates.conditions)),
            self.computing(updating, updates.expression),
            (changing, MODES * (effects.literal >> 1) + (effects.literal & 1)),
            (updating, variables + ADD),
            (updating[assigned], variables[assigned] + DELETE),
        )

    def _resources_of_facts(self) -> Rows:
        """[facts] The resources on which a fact's truth depends."""
        task, (head, body, _) = self._task, self._task.axioms
        stored, compared = np.arange(task.stored), task.comparisons.expression
        comparisons = task.stored + np.arange(len(compared)), compared
        found = union(task.facts, (stored, stored), through(comparisons, self._of_expressions))
        needs = all_pairs(union(task.facts, (head[owners(body.start)], body.items >> 1)))
        while True:
            more = union(task.facts, all_pairs(found), through(needs, found))
            if len(more.items) == len(found.items):
                return found
            found = more
