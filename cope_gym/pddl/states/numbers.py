"""Numeric expressions, comparisons and effects on packed states."""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import inline, inner
from cope_gym.pddl.states.packed import all_hold, set_bit, words_for
from cope_gym.pddl.task import Code, Comparisons, Expressions, Relation, Task, Updates


class Numbers(NamedTuple):
    first_word: int  # Where a state's values begin.
    expressions: Expressions
    comparisons: Comparisons
    updates: Updates
    stack: np.ndarray  # [the longest expression]


def new_numbers(task: Task) -> Numbers:
    stack = np.zeros(np.diff(task.expressions.start).max(initial=1))
    return Numbers(words_for(task.facts), task.expressions, task.comparisons, task.updates, stack)


@inline
def value_of(numbers: Numbers, state: np.ndarray, variable: int) -> float:
    return np.int64(state[numbers.first_word + variable]).view(np.float64)


@inner
def evaluate(numbers: Numbers, expression: int, state: np.ndarray, duration: float) -> float:
    """Return an expression's value, or NaN if it is undefined. `duration` is `?duration`."""
    (start, codes, operands), stack, size = numbers.expressions, numbers.stack, 0
    for place in range(start[expression], start[expression + 1]):
        code = codes[place]
        if code == Code.CONSTANT:
            value = operands[place]
        elif code == Code.VARIABLE:
            value = value_of(numbers, state, int(operands[place]))
        elif code == Code.DURATION:
            value = duration
        else:
            size -= 2
            left, right = stack[size], stack[size + 1]
            if code == Code.ADD:
                value = left + right
            elif code == Code.SUBTRACT:
                value = left - right
            elif code == Code.MULTIPLY:
                value = left * right
            else:
                value = left / right if right else np.nan
        stack[size] = value
        size += 1
    return stack[0]


@inner
def compare(numbers: Numbers, state: np.ndarray, first_fact: int) -> None:
    """Set the facts of the comparisons that hold."""
    for index in range(len(numbers.comparisons.relation)):
        value = evaluate(numbers, numbers.comparisons.expression[index], state, 0.0)
        relation = numbers.comparisons.relation[index]
        if value < 0:
            true = relation <= Relation.AT_MOST or relation == Relation.UNEQUAL
        elif value > 0:
            true = relation >= Relation.UNEQUAL
        else:
            weak = Relation.AT_MOST <= relation <= Relation.AT_LEAST
            true = value == 0 and weak and relation != Relation.UNEQUAL
        if true:
            set_bit(state, first_fact + index)


@inner
def update(
    numbers: Numbers, operator: int, state: np.ndarray, after: np.ndarray, duration: float
) -> bool:
    """Write an operator's numeric effects into `after`. Returns whether all are defined."""
    updates = numbers.updates
    for index in range(updates.start[operator], updates.start[operator + 1]):
        if all_hold(state, updates.conditions, index):
            variable = updates.variable[index]
            value = evaluate(numbers, updates.expression[index], state, duration)
            # Adding zero turns -0.0 into 0.0, so that equal states have equal bits.
            value += value_of(numbers, after, variable) if updates.additive[index] else 0.0
            if np.isnan(value):
                return False
            after[numbers.first_word + variable] = np.float64(value).view(np.int64)
    return True
