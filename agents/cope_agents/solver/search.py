"""Depth-first branch and bound on an explicit stack, so that it can pause and go on.

A frame narrows its state's bounds until `upper <= max(floor, lower + slack)`: either the state
cannot matter to its parent, or it is known well enough. Move `k` computes `live[k]`, and move
`alive + k` executes its next action.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cope_agents.solver.bound import Scratch, exclusion_bound, schedule_bound
from cope_agents.solver.table import UNBOUNDED, Table, is_full, locate, move_code
from cope_gym.kernel import rules
from cope_gym.kernel.interrupts import step_work
from cope_gym.kernel.jit import Record, direct, inline, inner, wide
from cope_gym.kernel.tables import NO_ACTION, Mode, Position, Problem, copy_position

FINISHED, PAUSED, TABLE_FULL, STACK_FULL = range(4)
IDLE = -1  # As the depth, when no search is under way.

# A frame ranks its moves. Then it picks one, looks at its late branch, searches
# the unfinished one and the late one, and closes the move. Frame 0 only hands over the root.
_ROOT, _RANK, _PICK, _LOOK, _UNFINISHED, _LATE, _CLOSE = range(7)
_ROUNDING = 1e-13
_MARGIN = 1e-10  # A twin's value is no policy for this state, so the search must still find one.
_WIN, _PROBE = 4, 64  # See `_first_bound`.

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
TALLY = np.dtype(
    [(name, "i8") for name in ("depth", "work", "bounds", "lead", "task")] + [("concurrent", "?")],
    align=True,
)


class Search(NamedTuple):
    problem: Problem
    table: Table
    scratch: Scratch
    tally: np.ndarray  # [1] TALLY; `work` is what may still be done before a pause
    frames: np.ndarray  # [depth] FRAME
    now: np.ndarray  # [depth] NOW
    live: np.ndarray  # [depth, process] LIVE
    moves: np.ndarray  # [depth, move] MOVE


@partial(inner, inline="always")  # Numba cannot return a tuple that holds a record.
def _at(now: np.ndarray, live: np.ndarray, depth: int) -> Position:
    return Position(now[depth], live[depth])


@inline
def _worth_trying(position: Position, move: int, concurrent: bool) -> bool:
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
def _branch_limits(frame: Record, move: Record, entries: np.ndarray) -> tuple[float, float]:
    """The floor and slack of the branch that the frame is about to search."""
    going, out = entries[move.entry], entries[frame.late_entry]
    wanted = _needed(frame, entries[frame.entry]) - move.success
    if frame.phase == _LATE:
        slack = max(frame.slack - move.unfinished * (going.upper - going.lower), 0.0)
        return (wanted - move.unfinished * going.upper) / move.late, slack / move.late
    failure = max(move.late + move.unfinished, 1e-200)
    floor = (wanted - move.late * out.upper) / max(move.unfinished, 1e-200)
    return max(floor, wanted / failure), frame.slack / failure


@inline
def _settled(known: Record, floor: float, slack: float) -> bool:
    return known.upper <= max(floor, known.lower + slack) + _ROUNDING


@inline
def _pick(frame: Record, known: Record, moves: np.ndarray, position: Position, loose: bool) -> bool:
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
    frame.move, frame.late_entry, frame.phase = best, moves[best].entry, _LOOK
    return best_score >= 0 and known.upper > needed


@inline
def _close(frame: Record, move: Record, table: Table, position: Position) -> None:
    known, going = table.entries[frame.entry], table.entries[move.entry]
    out, alive = table.entries[frame.late_entry], position.now.alive
    upper = move.success + move.unfinished * going.upper + move.late * out.upper
    lower = move.success + move.unfinished * going.lower + move.late * out.lower
    frame.closed = max(frame.closed, upper)
    if lower > known.lower:
        known.lower = lower
        known.move = move_code(table.kinds, position.live[frame.move % alive], frame.move >= alive)


@inline
def _play(problem: Problem, child: Position, frame: Record, move: Record) -> None:
    """Play the frame's move along the branch that its phase is about."""
    index = frame.move
    if index >= child.now.alive:
        rules.execute(problem, child, index - child.now.alive)
        move.success, move.late, move.unfinished = 0.0, 0.0, 1.0
        return
    rules.compute(child, index, child.live[index].gap)
    if frame.phase == _RANK:
        move.success, move.late, move.unfinished = rules.odds(problem, child, index)
    rules.carry_on(problem, child, index, frame.phase in (_LOOK, _LATE))


@inline
def _first_bound(problem: Problem, scratch: Scratch, tally: Record, child: Position) -> float:
    """Where one bound keeps being the lower, the other is tried only now and then."""
    tally.bounds += 1
    both = tally.bounds % _PROBE == 0 or abs(tally.lead) < _PROBE
    by_exclusion = by_schedule = 1.0
    if both or tally.lead < 0:
        by_exclusion, work = exclusion_bound(problem, child, tally.concurrent, scratch.factors)
        tally.work -= work // 8
    if both or tally.lead > 0:
        by_schedule, work = schedule_bound(problem, child, scratch)
        tally.work -= work // 8
    if both:
        lead = tally.lead + (_WIN if by_schedule < 0.97 * by_exclusion else -1)
        tally.lead = min(max(lead, -_PROBE), 2 * _PROBE)
    return min(by_exclusion, by_schedule)


@inner
def _run(search: Search, slack: float) -> int:
    """Go on or, if idle, start from the position at depth 0. Frame 0 gets the root's entry."""
    tally, entries = search.tally[0], search.table.entries
    if tally.depth == IDLE:
        tally.depth, search.frames[0].phase = 0, _ROOT
    while tally.depth > 0 or search.frames[0].phase == _ROOT:
        depth = tally.depth
        if tally.work < 0:
            return PAUSED
        if is_full(search.table):
            return TABLE_FULL
        if depth + 1 == len(search.frames):
            return STACK_FULL
        frame, position = search.frames[depth], _at(search.now, search.live, depth)
        phase, alive = frame.phase, position.now.alive
        floor, room = -1.0, slack
        tally.work -= step_work(search.problem, position)
        if phase == _RANK:
            while frame.move < 2 * alive and not _worth_trying(
                position, frame.move, tally.concurrent
            ):
                search.moves[depth, frame.move].promise = -1.0
                frame.move += 1
            if frame.move == 2 * alive:
                phase = _PICK
        if phase == _PICK:
            if not _pick(
                frame, entries[frame.entry], search.moves[depth], position, tally.lead < 0
            ):
                tally.depth -= 1
                continue
            phase = _LOOK
        move = search.moves[depth, frame.move]
        if phase == _CLOSE:
            _close(frame, move, search.table, position)
            frame.phase = _PICK
            continue
        if phase in (_LOOK, _LATE) and move.late == 0:
            frame.phase += 1
            continue
        if phase in (_UNFINISHED, _LATE):
            going, out = entries[move.entry], entries[frame.late_entry]
            out.upper = min(out.upper, going.upper)  # Losing a process never helps.
            floor, room = _branch_limits(frame, move, entries)
            if _settled(out if phase == _LATE else going, floor, room):
                frame.phase += 1
                continue

        child = _at(search.now, search.live, depth + 1)
        copy_position(position, child)
        if phase != _ROOT:
            _play(search.problem, child, frame, move)
        at, least, most = locate(search.table, child, np.bool_(True), phase != _RANK)
        if entries[at].upper == UNBOUNDED:
            entries[at].upper = _first_bound(search.problem, search.scratch, tally, child)
        entries[at].upper = min(entries[at].upper, most)
        if phase == _RANK:
            move.promise = move.success + (move.late + move.unfinished) * entries[at].upper
            move.entry, frame.move = at, frame.move + 1
            continue
        frame.phase += 1
        if phase == _LOOK:
            frame.late_entry = at
            if at == move.entry:  # The process is out either way.
                move.late, move.unfinished = 0.0, move.late + move.unfinished
            continue
        if phase == _ROOT:
            frame.entry = at
        if not _settled(entries[at], floor, room):
            tally.depth, below = depth + 1, search.frames[depth + 1]
            below.phase, below.move, below.entry = _RANK, 0, at
            below.floor, below.slack, below.closed = max(floor, least - _MARGIN), room, 0.0
    tally.depth = IDLE
    return FINISHED


@direct
def run(search: Search, root: Position, slack: float) -> int:
    """Narrow the root's bounds to within `slack`. Returns why it stopped."""
    copy_position(root, _at(search.now, search.live, 0))
    return _run(search, slack)


@direct
def rate_actions(search: Search, root: Position, mode: Mode, found: np.ndarray) -> int:
    """Add each action's value to its entry of `found`, unless that is negative.

    Task `2 * action` is an action's unfinished branch, and the next is its late one.
    """
    tally, child = search.tally[0], _at(search.now, search.live, 0)
    for task in range(tally.task, 2 * len(found)):
        action, is_late = task // 2, task % 2 == 1
        if found[action] < 0:
            continue
        copy_position(root, child)
        _, index = rules.attempt(search.problem, child, mode, action, wide(1))
        success, late, unfinished = 0.0, 0.0, 1.0
        if index != rules.NOBODY:
            success, late, unfinished = rules.odds(search.problem, child, index)
            rules.carry_on(search.problem, child, index, is_late)
        share, gain = (late, success) if is_late else (unfinished, 0.0)
        if share > 0:
            tally.task, status = task, _run(search, 0.0)
            if status != FINISHED:
                return status
            gain += share * search.table.entries[search.frames[0].entry].lower
        found[action] += gain
    return FINISHED
