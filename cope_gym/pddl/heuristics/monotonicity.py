"""Finds the directions in which numeric effects move variables, and which help a comparison.

A move is numbered `2 * variable` for a rise, and `2 * variable + 1` for a fall.
"""

import numpy as np

from cope_gym.pddl.task import Code, Expressions, Relation, Task

# An expression's value if it is constant, and the moves that can raise it.
_Trend = tuple[float | None, set[int]]


def _reversed(moves: set[int]) -> set[int]:
    return {move ^ 1 for move in moves}


def _combined(code: int, left: _Trend, right: _Trend) -> _Trend:
    (a, raising_a), (b, raising_b) = left, right
    if code in (Code.ADD, Code.SUBTRACT):
        if code == Code.SUBTRACT:
            b, raising_b = b and -b, _reversed(raising_b)
        return None if a is None or b is None else a + b, raising_a | raising_b
    moves = raising_a | raising_b
    factor = a if b is None and code == Code.MULTIPLY else b
    if not factor:
        return None, moves | _reversed(moves)
    value = None if a is None or b is None else a * b if code == Code.MULTIPLY else a / b
    return value, moves if factor > 0 else _reversed(moves)


def _trend(expressions: Expressions, index: int) -> _Trend:
    """Return an expression's constant value or None, and the moves that can raise it."""
    run, stack = slice(*expressions.start[index : index + 2]), list[_Trend]()
    for code, operand in zip(
        expressions.code[run].tolist(), expressions.operand[run].tolist(), strict=True
    ):
        if code == Code.CONSTANT:
            stack.append((operand, set()))
        elif code == Code.VARIABLE:
            stack.append((None, {2 * int(operand)}))
        elif code == Code.DURATION:
            stack.append((None, set()))
        else:
            stack[-2:] = [_combined(code, *stack[-2:])]
    return stack[0]


def helpful_moves(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """Pairs (move, literal of a comparison) in which the move may make the literal true."""
    pairs = []
    for index, (relation, expression) in enumerate(zip(*task.comparisons, strict=True)):
        moves = _trend(task.expressions, expression)[1]
        if relation in (Relation.EQUAL, Relation.UNEQUAL):
            moves |= _reversed(moves)
        elif relation in (Relation.LESS, Relation.AT_MOST):
            moves = _reversed(moves)
        literal = 2 * (task.stored + index)
        pairs += [(move ^ negated, literal + negated) for move in moves for negated in (0, 1)]
    moved, literals = np.array(pairs, np.int64).reshape(-1, 2).T
    return moved, literals


def moves_made(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """Pairs (update, move) in which the update may make the move."""
    updates = task.updates
    distinct, which = np.unique(updates.expression, return_inverse=True)
    amounts = np.array([_trend(task.expressions, each)[0] for each in distinct], np.float64)
    amount = np.where(updates.additive, amounts[which], np.nan)  # NaN may go either way.
    index, falls = np.nonzero(np.stack([~(amount <= 0), ~(amount >= 0)], axis=1))
    return index, 2 * updates.variable[index] + falls
