"""The steps of the search, and what they do to a state.

A state holds the facts as they will be when its moves are over. A move is usually a WHOLE action.
An action that others may run inside is also a START and an END, and is *open* between them.

A timed fact that only actions' conditions mention is no part of a state, and gives them windows.
Each change of any other timed fact is an EVENT, which the search orders among the actions.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inline, inner
from cope_gym.pddl.states.numbers import evaluate
from cope_gym.pddl.states.packed import all_hold, clear_bit, copy_words, set_bit
from cope_gym.pddl.states.transitions import Transitions, apply, complete
from cope_gym.pddl.task import NONE, Rows
from cope_gym.pddl.temporal.windows import TICKS, Windows

WHOLE, START, END, EVENT = range(4)
SHORTEST, LONGEST, AS_NEEDED = range(3)  # Which duration a move takes, if its action has a choice.

MOVE = np.dtype(
    [
        ("kind", "i4"),
        ("action", "i4"),  # It is also the operator of the action's start.
        ("end", "i4"),  # The operator of the action's end, or NONE.
        ("shortest", "i4"),  # These two are expressions, or NONE.
        ("longest", "i4"),
        ("choice", "i4"),
        ("flag", "i4"),  # The fact that says that the action is open, or that the event is past.
        ("closer", "i4"),  # The END of a START.
        ("literal", "i4"),  # What an event makes true.
        ("reserve", "?"),  # See `splitting.Splitting`.
        ("needs_time", "?"),  # Whether its start and its end may not coincide.
        ("least", "f8"),  # A lower bound on its duration, in any state.
        ("time", "f8"),  # Of an event, rounded up.
        ("next_time", "f8"),  # Of the same fact's next event, rounded down.
    ],
    align=True,
)


class Moves(NamedTuple):
    table: np.ndarray  # [moves] MOVE
    snaps: Transitions  # Of the actions' starts and ends, without the conditions that are windows.
    invariants: Rows  # [actions]
    accesses: Rows  # [moves] Each is 2 * an access, plus 1 if it lasts until the move's end.
    windows: Windows
    middle: np.ndarray  # [width] The state while the action that is being applied runs.


@inner
def durations(moves: Moves, move: int, state: np.ndarray) -> tuple[float, float]:
    """Return a move's shortest and longest duration in ticks, or NaN if it has no valid one."""
    row, numbers = moves.table[move], moves.snaps.numbers
    if row.end == NONE or row.kind == END:
        return 0.0, 0.0
    low = 0.0 if row.shortest == NONE else evaluate(numbers, row.shortest, state, 0.0)
    high = np.inf if row.longest == NONE else evaluate(numbers, row.longest, state, 0.0)
    if not (low <= high and high >= 0 and low < np.inf):
        return np.nan, np.nan
    floor = 1.0 if high > 0 else 0.0
    low, high = max(np.rint(low * TICKS), floor), max(np.rint(high * TICKS), floor)
    if (high == 0 and row.needs_time) or (row.choice == LONGEST and high == np.inf):
        return np.nan, np.nan
    if row.choice == AS_NEEDED:
        return low, high
    return (low, low) if row.choice == SHORTEST else (high, high)


@inner
def take(moves: Moves, move: int, state: np.ndarray, after: np.ndarray, ticks: float) -> bool:
    """Write the state after a move whose action lasts `ticks`. Return whether it is applicable."""
    row, snaps, duration = moves.table[move], moves.snaps, ticks / TICKS
    if row.kind == EVENT:
        _pass_event(snaps, row, state, after)
        return True
    if row.kind != END:
        inside = moves.middle if row.kind == WHOLE and row.end != NONE else after
        if not _snap(snaps, row.action, state, inside, duration):
            return False
        if not all_hold(inside, moves.invariants, row.action):
            return False
        state = inside
    if row.kind == START:
        set_bit(after, row.flag)
    elif row.end != NONE and not _snap(snaps, row.end, state, after, duration):
        return False
    if row.kind == END:
        clear_bit(after, row.flag)
    return True


@inline
def _snap(
    snaps: Transitions, operator: int, state: np.ndarray, after: np.ndarray, duration: float
) -> bool:
    return all_hold(state, snaps.preconditions, operator) and apply(
        snaps, operator, state, after, duration
    )


@inline
def _pass_event(snaps: Transitions, row: Record, state: np.ndarray, after: np.ndarray) -> None:
    copy_words(state, after)
    set_bit(after, row.flag)
    if row.literal & 1:
        clear_bit(after, row.literal >> 1)
    else:
        set_bit(after, row.literal >> 1)
    complete(snaps, after)
