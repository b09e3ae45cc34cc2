"""The solver's stack frames, and the steps of branch and bound at one state.

A frame tightens its state's bounds until `upper <= max(floor, lower + slack)`. Like alpha in
alpha-beta search, `floor` is the value at or below which the state cannot matter to its parent.
`slack` is the error allowed. Move `k` computes `live[k]` to its next checkpoint, and move
`alive + k` executes that process's next action. Unless it succeeds, a compute move has two
successors: the process is unfinished, or it has terminated late. `search.py` has the main loop.
"""

import numpy as np

from cope_agents.baselines.solver.table import Table, move_code
from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import Record, inline
from cope_gym.kernel.tables import NO_ACTION, Position, Problem

# The phases of a frame. RANK gives every move an upper bound. Then, in a loop, PICK chooses a move,
# LOOK finds its late successor in the table, UNFINISHED and LATE search the two successors, and
# CLOSE backs up their bounds. Frame 0 has the phase ROOT, and only pushes the root's frame.
ROOT, RANK, PICK, LOOK, UNFINISHED, LATE, CLOSE = range(7)
_ROUNDING = 1e-13

# `entry` and `late_entry` are the table's entries for the state and the current move's late
# successor. `closed` is the highest upper bound among the moves already searched.
FRAME = np.dtype(
    [(name, "i8") for name in ("phase", "move", "entry", "late_entry")]
    + [(name, "f8") for name in ("floor", "slack", "closed")],
    align=True,
)
# A move's upper bound (`promise`), the probabilities of its outcomes, and the entry of its
# unfinished successor. `promise` is negative if the move is skipped or has been searched.
MOVE = np.dtype(
    [(name, "f8") for name in ("promise", "success", "late", "unfinished")] + [("entry", "i8")],
    align=True,
)


@inline
def worth_trying(position: Position, move: int, concurrent: bool) -> bool:
    """Return whether a move is legal, and neither a duplicate nor dominated."""
    alive, live = position.now.alive, position.live
    if move >= alive:
        action, first = live[move - alive].action, 0
        while live[first].action != action:
            first += 1
        return concurrent and action != NO_ACTION and first == move - alive
    other = 0
    while other < alive and live[other].action == live[move].action:
        other += 1
    # Executing an action that every process needs next dominates computing.
    unanimous = concurrent and other == alive and live[move].action != NO_ACTION
    return not unanimous and rules.can_compute(position.now, live[move], live[move].gap)


@inline
def _value_to_beat(frame: Record, known: Record) -> float:
    """Return the value that a move must be able to exceed to be worth searching."""
    return max(frame.floor, known.lower + frame.slack)


@inline
def branch_limits(frame: Record, move: Record, entries: np.ndarray) -> tuple[float, float]:
    """Return the floor and the slack for the successor that the frame is about to search."""
    going, out = entries[move.entry], entries[frame.late_entry]
    wanted = _value_to_beat(frame, entries[frame.entry]) - move.success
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
    """Choose the next move to search, and return False if none is needed.

    Normally that is the move with the highest upper bound. If the bounds are `loose`, execute moves
    come first, since they leave less to search, and then the highest probability of success per
    unit.
    """
    alive, needed = position.now.alive, _value_to_beat(frame, known) + _ROUNDING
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
    """Back up a searched move's bounds, and make it the state's move if it is the best so far."""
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
    """Apply the frame's move to `child`, with the outcome that the frame's phase is about."""
    index = frame.move
    if index >= child.now.alive:
        rules.execute(problem, child, index - child.now.alive)
        move.success, move.late, move.unfinished = 0.0, 0.0, 1.0
        return
    rules.compute(child, index, child.live[index].gap)
    if frame.phase == RANK:
        move.success, move.late, move.unfinished = rules.odds(problem, child, index)
    rules.carry_on(problem, child, index, frame.phase in (LOOK, LATE))
