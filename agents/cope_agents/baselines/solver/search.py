"""The solver's main loop: depth-first branch and bound over checkpoint decisions.

It keeps an explicit stack, so that it can return to Python at any point and be resumed. `frames.py`
explains the phases that each state goes through, and `table.py` the stored bounds.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cope_agents.baselines.solver.bound import BoundScratch, exclusion_bound, schedule_bound
from cope_agents.baselines.solver.frames import (
    CLOSE,
    LATE,
    LOOK,
    PICK,
    RANK,
    ROOT,
    UNFINISHED,
    branch_limits,
    close,
    pick,
    play,
    settled,
    worth_trying,
)
from cope_agents.baselines.solver.table import UNBOUNDED, Table, is_full, locate
from cope_gym.kernel import rules
from cope_gym.kernel.compiler.interrupts import step_work
from cope_gym.kernel.compiler.jit import Record, entry_point, inline, inner, wide
from cope_gym.kernel.tables import Mode, Position, Problem, copy_position

FINISHED, PAUSED, TABLE_FULL, STACK_FULL = range(4)
IDLE = -1  # `depth` has this value when no search is under way.

# A twin (see `table.py`) gives a lower bound, but no move that achieves it. The floor is set this
# far below that bound, so that the search still finds such a move.
_MARGIN = 1e-10
# `lead` gains _WIN when the schedule bound is clearly the tighter, and otherwise loses 1. Once it
# is _PROBE from 0, the losing bound is computed for only one state in _PROBE.
_WIN, _PROBE = 4, 64

COUNTERS = np.dtype(
    [(name, "i8") for name in ("depth", "work", "bounds", "lead", "task")] + [("concurrent", "?")],
    align=True,
)


class SearchArrays(NamedTuple):
    problem: Problem
    table: Table
    scratch: BoundScratch
    counters: np.ndarray  # [1] COUNTERS; `work` is the budget left until the next pause
    frames: np.ndarray  # [depth] FRAME
    now: np.ndarray  # [depth] NOW
    live: np.ndarray  # [depth, process] LIVE
    moves: np.ndarray  # [depth, move] MOVE


@partial(inner, inline="always")  # Numba cannot return a tuple that holds a record.
def _at(now: np.ndarray, live: np.ndarray, depth: int) -> Position:
    return Position(now[depth], live[depth])


@inline
def _first_bound(
    problem: Problem, scratch: BoundScratch, counters: Record, child: Position
) -> float:
    """Return an upper bound for a new state, from whichever of the two bounds has been tighter."""
    counters.bounds += 1
    both = counters.bounds % _PROBE == 0 or abs(counters.lead) < _PROBE
    by_exclusion = by_schedule = 1.0
    if both or counters.lead < 0:
        by_exclusion, work = exclusion_bound(problem, child, counters.concurrent, scratch.factors)
        counters.work -= work // 8
    if both or counters.lead > 0:
        by_schedule, work = schedule_bound(problem, child, scratch)
        counters.work -= work // 8
    if both:
        lead = counters.lead + (_WIN if by_schedule < 0.97 * by_exclusion else -1)
        counters.lead = min(max(lead, -_PROBE), 2 * _PROBE)
    return min(by_exclusion, by_schedule)


@inner
def _run(search: SearchArrays, slack: float) -> int:
    """Resume the search or, if it is idle, start from the position at depth 0.

    Returns FINISHED, or the reason for pausing. The root's entry is left in `frames[0].entry`.
    """
    counters, entries = search.counters[0], search.table.entries
    if counters.depth == IDLE:
        counters.depth, search.frames[0].phase = 0, ROOT
    while counters.depth > 0 or search.frames[0].phase == ROOT:
        depth = counters.depth
        if counters.work < 0:
            return PAUSED
        if is_full(search.table):
            return TABLE_FULL
        if depth + 1 == len(search.frames):
            return STACK_FULL
        frame, position = search.frames[depth], _at(search.now, search.live, depth)
        phase, alive = frame.phase, position.now.alive
        floor, room = -1.0, slack
        counters.work -= step_work(search.problem, position)
        if phase == RANK:
            while frame.move < 2 * alive and not worth_trying(
                position, frame.move, counters.concurrent
            ):
                search.moves[depth, frame.move].promise = -1.0
                frame.move += 1
            if frame.move == 2 * alive:
                phase = PICK
        if phase == PICK:
            if not pick(
                frame, entries[frame.entry], search.moves[depth], position, counters.lead < 0
            ):
                counters.depth -= 1
                continue
            phase = LOOK
        move = search.moves[depth, frame.move]
        if phase == CLOSE:
            close(frame, move, search.table, position)
            frame.phase = PICK
            continue
        if phase in (LOOK, LATE) and move.late == 0:
            frame.phase += 1
            continue
        if phase in (UNFINISHED, LATE):
            going, out = entries[move.entry], entries[frame.late_entry]
            out.upper = min(out.upper, going.upper)  # Losing a process never helps.
            floor, room = branch_limits(frame, move, entries)
            if settled(out if phase == LATE else going, floor, room):
                frame.phase += 1
                continue

        child = _at(search.now, search.live, depth + 1)
        copy_position(position, child)
        if phase != ROOT:
            play(search.problem, child, frame, move)
        at, least, most = locate(search.table, child, True, phase != RANK)
        if entries[at].upper == UNBOUNDED:
            entries[at].upper = _first_bound(search.problem, search.scratch, counters, child)
        entries[at].upper = min(entries[at].upper, most)
        if phase == RANK:
            move.promise = move.success + (move.late + move.unfinished) * entries[at].upper
            move.entry, frame.move = at, frame.move + 1
            continue
        frame.phase += 1
        if phase == LOOK:
            frame.late_entry = at
            if at == move.entry:  # The process is out either way.
                move.late, move.unfinished = 0.0, move.late + move.unfinished
            continue
        if phase == ROOT:
            frame.entry = at
        if not settled(entries[at], floor, room):
            counters.depth, below = depth + 1, search.frames[depth + 1]
            below.phase, below.move, below.entry = RANK, 0, at
            below.floor, below.slack, below.closed = max(floor, least - _MARGIN), room, 0.0
    counters.depth = IDLE
    return FINISHED


@entry_point
def run(search: SearchArrays, root: Position, slack: float) -> int:
    """Search until the root's bounds are within `slack`, and return the status of `_run`."""
    copy_position(root, _at(search.now, search.live, 0))
    return _run(search, slack)


@entry_point
def rate_actions(search: SearchArrays, root: Position, mode: Mode, found: np.ndarray) -> int:
    """Add each action's optimal value to its entry of `found`, skipping negative entries.

    Each successor is one task, so that the work can be resumed: task `2 * action` solves the
    action's unfinished successor, and the next task its late one.
    """
    counters, child = search.counters[0], _at(search.now, search.live, 0)
    for task in range(counters.task, 2 * len(found)):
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
            counters.task, status = task, _run(search, 0.0)
            if status != FINISHED:
                return status
            gain += share * search.table.entries[search.frames[0].entry].lower
        found[action] += gain
    return FINISHED
