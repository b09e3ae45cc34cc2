"""What the search does at one state.

A frame narrows its state's bounds until `upper <= max(floor, lower + slack)`: either the state
cannot matter to its parent, or it is known well enough. Move `k` computes `live[k]`, and move
`alive + k` executes its next action.
"""

import numpy as np

from cope_agents.baselines.solver.table import Table, move_code
from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import Record, inline
from cope_gym.kernel.tables import NO_ACTION, Position, Problem

# A frame ranks its moves. Then it picks one, looks at its late branch, searches
# the unfinished one and the late one, and closes the move. Frame 0 only hands over the root.
ROOT, RANK, PICK, LOOK, UNFINISHED, LATE, CLOSE = range(7)
_ROUNDING = 1e-13

FRAME = np.dtype(
    [(name, "i8") for name in ("phase", "move", "entry", "late_entry")]
    + [(name, "f8") for name in ("floor", "slack", "closed")],
    align=True,
)
# `promise` is an upper bound; negative if the move is not worth trying, or was tried.
MOVE = np.dtype(
    [(name, "f8") for name in ("promise", "success", "late", "unfinished")] + [("entry", "i8")],
    align=True,
)


@inline
def worth_trying(position: Position, move: int, concurrent: bool) -> bool:
    alive, live = position.now.alive, position.live
    if move >= alive:
        action, first = live[move - alive].action, 0
        while live[first].action != action:
            first += 1
        return concurrent and action != NO_ACTION and first == move - alive
    other = 0
    while other < alive and live[other].action == live[move].action:
        other += 1
    # An action that everyone needs costs nothing, so it comes first.
    unanimous = concurrent and other == alive and live[move].action != NO_ACTION
    return not unanimous and rules.can_compute(position.now, live[move], live[move].gap)


@inline
def _needed(frame: Record, known: Record) -> float:
    """A move is of interest only if it can be worth more than this."""
    return max(frame.floor, known.lower + frame.slack)


@inline
def branch_limits(frame: Record, move: Record, entries: np.ndarray) -> tuple[float, float]:
    """The floor and slack of the branch that the frame is about to search."""
    going, out = entries[move.entry], entries[frame.late_entry]
    wanted = _needed(frame, entries[frame.entry]) - move.success
    if frame.phase == LATE:
        slack = max(frame.slack - move.unfinished * (going.upper - going.lower), 0.0)
        return (wanted - move.unfinished * going.upper) / move.late, slack / move.late
    failure = max(move.late + move.unfinished, 1e-200)
    floor = (wanted - move.late * out.upper) / max(move.unfinished, 1e-200)
    return max(floor, wanted / failure), frame.slack / failure


@inline
def settled(known: Record, floor: float, slack: float) -> bool:
    return known.upper <= max(floor, known.lower + slack) + _ROUNDING


@inline
def pick(frame: Record, known: Record, moves: np.ndarray, position: Position, loose: bool) -> bool:
    """Choose the next move to search. False if the frame is done.

    Where promises are `loose`, executing comes first, since it leaves less to search, and then the
    best chance per unit.
    """
    alive, needed = position.now.alive, _needed(frame, known) + _ROUNDING
    best, best_score, most = 0, -1.0, frame.closed
    for index in range(2 * alive):
        score = moves[index].promise
        most = max(most, score)
        if score > needed:
            if loose:
                score = (
                    moves[index].success / position.live[index].gap if index < alive else score + 1
                )
            if score > best_score:
                best, best_score = index, score
    known.upper, moves[best].promise = min(known.upper, most), -1.0
    frame.move, frame.late_entry, frame.phase = best, moves[best].entry, LOOK
    return best_score >= 0 and known.upper > needed


@inline
def close(frame: Record, move: Record, table: Table, position: Position) -> None:
    known, going = table.entries[frame.entry], table.entries[move.entry]
    out, alive = table.entries[frame.late_entry], position.now.alive
    upper = move.success + move.unfinished * going.upper + move.late * out.upper
    lower = move.success + move.unfinished * going.lower + move.late * out.lower
    frame.closed = max(frame.closed, upper)
    if lower > known.lower:
        known.lower = lower
        known.move = move_code(table.kinds, position.live[frame.move % alive], frame.move >= alive)


@inline
def play(problem: Problem, child: Position, frame: Record, move: Record) -> None:
    """Play the frame's move along the branch that its phase is about."""
    index = frame.move
    if index >= child.now.alive:
        rules.execute(problem, child, index - child.now.alive)
        move.success, move.late, move.unfinished = 0.0, 0.0, 1.0
        return
    rules.compute(child, index, child.live[index].gap)
    if frame.phase == RANK:
        move.success, move.late, move.unfinished = rules.odds(problem, child, index)
    rules.carry_on(problem, child, index, frame.phase in (LOOK, LATE))
