"""A ground PDDL task in flat arrays, which grounding produces and the searches read.

Facts are numbered in this order: the stored facts, the numeric comparisons, and the facts that
axioms derive. A literal is `2 * fact` if the fact must hold, and `2 * fact + 1` if it must not.
Every condition is a conjunction of literals, without repeats. A disjunction or an existential
quantifier has become a derived fact, and a universal quantifier has become a conjunction.

A state is a set of stored facts and a value for each numeric variable. The stored facts are those
of predicates that some action changes, and that are reachable if delete effects are ignored.
The task is exact for every subset of them, reachable or not. It cannot represent a state in which
any other fact differs from the initial state, since actions were left out on that assumption.

Indices are int32 and numbers are float64. The same files always give the same arrays.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cope_gym.pddl.names import Names

Ints = NDArray[np.int32]
Floats = NDArray[np.float64]

NONE = -1  # This stands for a missing index.


class Rows(NamedTuple):
    """Lists of unequal length, as compressed sparse rows: `items[start[i] : start[i + 1]]`."""

    start: Ints  # [rows + 1]
    items: Ints


class Effects(NamedTuple):
    """The add and delete effects of all operators.

    Conditions are evaluated in the state before the operator. A fact that is both deleted and added
    is added.
    """

    start: Ints  # [operators + 1] Where each operator's effects begin.
    literal: Ints  # [effects] What becomes true. It is always of a stored fact.
    conditions: Rows  # [effects] An unconditional effect has an empty row.


class Axioms(NamedTuple):
    """A derived fact holds only if the body of one of its axioms does. Some have no axiom.

    Axioms are sorted by stratum, and all those of one head share it. A body may need derived facts
    of its own stratum to hold, but negates only those of lower strata.
    """

    head: Ints  # [axioms] A fact, not a literal.
    body: Rows  # [axioms]
    stratum: Ints  # [axioms]


class Code(IntEnum):
    """The instructions of an expression in postfix order."""

    CONSTANT = 0  # Push the operand.
    VARIABLE = 1  # Push the value of the variable `int(operand)`.
    DURATION = 2  # Push `?duration`. This occurs only in the numeric effects of durative actions.
    ADD = 3  # These four pop the right side, then the left, and push the result.
    SUBTRACT = 4
    MULTIPLY = 5
    DIVIDE = 6


class Expressions(NamedTuple):
    """Numeric expressions in postfix order. An undefined value or a division by zero is NaN."""

    start: Ints  # [expressions + 1] Where each expression's instructions begin.
    code: Ints  # [instructions] A `Code`.
    operand: Floats  # [instructions]


class Relation(IntEnum):
    """How an expression compares with zero. None of them holds of an undefined value."""

    LESS = 0
    AT_MOST = 1
    EQUAL = 2
    UNEQUAL = 3
    AT_LEAST = 4
    GREATER = 5


class Comparisons(NamedTuple):
    """Numeric conditions, which are evaluated before any axiom. Number `i` is fact `stored + i`."""

    relation: Ints  # [comparisons] A `Relation`.
    expression: Ints  # [comparisons]


class Updates(NamedTuple):
    """Numeric effects. Conditions and expressions are read in the state before.

    Several increases of one variable add up. An operator that would make a variable undefined is
    not applicable. A decrease is an increase by the negated amount, and scaling is an assignment.
    """

    start: Ints  # [operators + 1] Where each operator's updates begin.
    variable: Ints  # [updates]
    additive: NDArray[np.bool_]  # [updates] Whether the value is added, rather than assigned.
    expression: Ints  # [updates]
    conditions: Rows  # [updates]


class Temporal(NamedTuple):
    """Durative actions and timed initial literals.

    The bounds of a duration are expressions, read in the state before the start. `(= ?duration e)`
    gives the same index for both. A missing bound is NONE, as are both for an instant action.
    """

    end: Ints  # [actions] The operator that ends the action, or NONE if it is instant.
    invariants: Rows  # [actions] The literals of `over all`.
    shortest: Ints  # [actions]
    longest: Ints  # [actions]
    times: Floats  # [timed literals] In rising order.
    literals: Ints  # [timed literals] What becomes true then. It is always of a stored fact.


@dataclass(frozen=True, eq=False)
class Task:
    """A ground task, whose actions are sorted by name.

    An operator is an instantaneous change of state. Operator `a` is action `a`, or its start if it
    is durative. The ends of the durative actions are numbered after those.

    In a task without numbers, the numeric arrays are empty. A function that no action changes has
    been replaced by its values, and one that nothing reads is left out.
    """

    stored: int  # The number of stored facts.
    facts: int  # The number of all facts.
    initial: Ints  # The stored facts that hold in the initial state.
    goal: Ints  # Literals. A goal that cannot hold is a derived fact without an axiom.
    preconditions: Rows  # [operators]
    effects: Effects
    costs: Floats  # [actions] All are 1 unless some action of the domain increases `total-cost`.
    axioms: Axioms

    values: Floats  # [variables] The initial value of each numeric variable.
    expressions: Expressions
    comparisons: Comparisons
    updates: Updates
    temporal: Temporal | None  # None without durative actions and timed literals.

    action_names: Names  # [actions]
    fact_names: Names  # [facts] A fact that the files do not name has the name "".
    variable_names: Names  # [variables]
    static_names: Names  # The facts that hold in every state, and so have no number.
    warnings: tuple[str, ...]  # For the user, such as that an action's cost has no value.


def trivial_task() -> Task:
    """A task without actions, whose one fact holds and is the goal."""
    none, zero, numbers = np.zeros(0, np.int32), np.zeros(1, np.int32), np.zeros(0)
    rows, names = Rows(zero, none), Names([], [])
    classical = zero, zero, rows, Effects(zero, none, rows), numbers, Axioms(none, rows, none)
    updates = Updates(zero, none, np.zeros(0, np.bool_), none, rows)
    numeric = numbers, Expressions(zero, none, numbers), Comparisons(none, none), updates
    return Task(1, 1, *classical, *numeric, None, names, names, names, names, ())
