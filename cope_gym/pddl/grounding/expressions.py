"""Grounds numeric expressions for many bindings at once, and folds their constant parts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cope_gym.pddl.arrays import Indices, joined, starts
from cope_gym.pddl.grounding.atoms import NEVER, Atoms, Bindings
from cope_gym.pddl.lifted import (
    Comparison,
    Expression,
    LiftedTask,
    Literal,
    Symbol,
    functions_in,
    leaves,
)
from cope_gym.pddl.task import Code, Expressions, Floats, Ints

_OPERATIONS: dict[Code, Callable[[Floats, Floats], Floats]] = {
    Code.ADD: np.add,
    Code.SUBTRACT: np.subtract,
    Code.MULTIPLY: np.multiply,
    Code.DIVIDE: lambda left, right: left / np.where(right == 0, np.nan, right),
}


class Instruction(NamedTuple):
    code: Ints  # [bindings]
    operand: Floats  # [bindings]


def state_functions(task: LiftedTask) -> list[Symbol]:
    """Return the functions that belong in a state.

    They are those that change, and on which a condition or a duration depends, directly or through
    numeric effects. Keeping a mere counter such as `total-cost` would make the state space
    infinite.
    """
    snaps = [snap for action in task.actions for snap in action.snaps]
    effects = [effect for snap in snaps for effect in snap.effects]
    formulas = [task.goal, *(axiom.body for axiom in task.axioms)]
    formulas += [action.invariant for action in task.actions]
    formulas += [each.condition for each in snaps] + [each.condition for each in effects]
    read = [leaf.expression for f in formulas for leaf in leaves(f) if isinstance(leaf, Comparison)]
    read += [action.shortest + action.longest for action in task.actions]
    sources: dict[Symbol, list[Expression]] = {symbol: [] for symbol in task.values}
    for effect in effects:
        for update in effect.updates:
            sources[update.target.symbol].append(update.expression)
    for expression in read:
        for function in functions_in(expression):
            read += sources.pop(function.symbol, [])
    return [symbol for symbol in task.values if symbol in task.changing and symbol not in sources]


class Numbers:
    """The values of all functions, and the ground expressions that have been made so far."""

    def __init__(self, task: LiftedTask, atoms: Atoms, count: int) -> None:
        self._atoms, self._changing = atoms, task.changing
        self.values = np.full(count + 1, np.nan)  # The extra NaN is at index NEVER, which is -1.
        for symbol, values in task.values.items():
            self.values[atoms.codes_of(symbol, task.initial[symbol])] = values
        # These functions have no arguments, and never get a value.
        self.unset = {s for s in task.values if not (s.arity or len(atoms.tables[s]))}
        self._codes: list[Ints] = []  # Each is [expressions, instructions].
        self._operands: list[Floats] = []
        self._count = 0

    def fold(self, expression: Expression, bindings: Bindings) -> Floats | list[Instruction]:
        """Return each binding's value if the expression is static, or else its instructions."""
        found = iter(self._atoms.look_up(functions_in(expression), bindings).T)
        stack: list[Floats | list[Instruction]] = []
        for step in expression:
            if isinstance(step, Literal):
                index = next(found)
                if step.symbol in self._changing:
                    code = np.where(index == NEVER, Code.CONSTANT, Code.VARIABLE).astype(np.int32)
                    stack.append([Instruction(code, np.where(index == NEVER, np.nan, index))])
                else:
                    stack.append(self.values[index])
            elif not isinstance(step, Code):
                stack.append(np.full(bindings.size, step))
            elif step == Code.DURATION:
                stack.append([_plain(step, bindings.size)])
            else:
                right, left = stack.pop(), stack.pop()
                if isinstance(left, list) or isinstance(right, list):
                    stack.append([*_program(left), *_program(right), _plain(step, bindings.size)])
                else:
                    with np.errstate(all="ignore"):
                        stack.append(_OPERATIONS[step](left, right))
        return stack[0]

    def add(self, folded: Floats | list[Instruction]) -> Indices:
        """Store a result of `fold` as one expression for each binding, and return their indices."""
        program = _program(folded)
        self._codes.append(np.stack([each.code for each in program], axis=1))
        self._operands.append(np.stack([each.operand for each in program], axis=1))
        first = self._count
        self._count += len(program[0].code)
        return np.arange(first, self._count)

    def expressions(self) -> Expressions:
        return Expressions(
            starts(joined([np.full(*codes.shape) for codes in self._codes])),
            joined([codes.ravel() for codes in self._codes]),
            joined([operands.ravel() for operands in self._operands], np.float64),
        )


def _plain(code: Code, count: int) -> Instruction:
    return Instruction(np.full(count, code, np.int32), np.zeros(count))


def _program(folded: Floats | list[Instruction]) -> list[Instruction]:
    if isinstance(folded, list):
        return folded
    return [Instruction(np.full(len(folded), Code.CONSTANT, np.int32), folded)]
