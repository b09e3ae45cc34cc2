"""Giving a sequence of moves its earliest times. The search and the dispatcher both use this.

A move starts when every earlier access that does not commute with one of its own is over, and its
windows are open. So an overrun can delay a WHOLE action, but cannot come between its start and end.
The end of an open action is tied to its start. If the end must wait, the start is put off, and the
times are worked out again.

The sequence has three parts: the moves that have started, those that wait, and the search's path.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inline, inner, wide
from cope_gym.pddl.states.packed import copy_words
from cope_gym.pddl.task import NONE
from cope_gym.pddl.temporal.accesses import DELETE, HOLD, MODES, READ
from cope_gym.pddl.temporal.moves import END, EVENT, START, Moves
from cope_gym.pddl.temporal.windows import fit

_FITS, _PUT_OFF, _FAILS = range(3)
_MOST_PASSES = 12  # If starts are put off so often, something is too long for the action around it.
_ENTRY_WORK = 16

ENTRY = np.dtype(
    [
        ("move", "i4"),
        ("step", "i4"),  # How many steps started before it.
        ("running", "?"),
        ("is_open", "?"),  # Whether it is a START whose END has not come yet.
        ("release", "f8"),  # It may not start sooner.
        ("shortest", "f8"),  # The bounds of its duration.
        ("longest", "f8"),  # Once it has started, this is the duration that was announced.
        # These are worked out. Once a move has started, the dispatcher sets the first two.
        ("start", "f8"),
        ("duration", "f8"),
        ("end", "f8"),
        ("latest", "f8"),  # The last start in the same windows.
        ("put_off", "f8"),  # The earliest start that lets its END wait for the moves inside it.
    ],
    align=True,
)
RESOURCE = np.dtype(
    [
        ("free", "f8", (MODES,)),  # The earliest time for an access in each mode.
        ("limit", "f8"),  # The time of its next event. Every access until then must be before it.
        ("holders", "i8"),  # The open actions whose invariants read it. It may not be written.
    ]
)
HEAD = np.dtype(
    [
        ("started", "i8"),  # This and the next are the ends of the sequence's first two parts.
        ("committed", "i8"),
        ("origin", "f8"),  # No move can start sooner, and no running one has ended by then.
        ("cutoff", "f8"),  # No move may end later.
        ("makespan", "f8"),  # The last end.
        ("work", "i8"),  # In the unit of `FF.result`, since the search last took this count.
    ]
)


class Schedule(NamedTuple):
    head: np.ndarray  # [1] HEAD
    entries: np.ndarray  # [room] ENTRY
    resources: np.ndarray  # [resources] RESOURCE, after the last entry.
    blank: np.ndarray  # The same before the first, as int64.
    opener: np.ndarray  # [moves] For an END, the entry of its last START.


def new_schedule(moves: Moves, limits: np.ndarray, room: int) -> Schedule:
    blank = np.zeros(len(limits), RESOURCE)
    blank["limit"] = limits
    opener = np.zeros(len(moves.table), np.int32)
    entries = np.zeros(room, ENTRY)
    return Schedule(np.zeros(1, HEAD), entries, blank.copy(), blank.view(np.int64), opener)


@inline
def ready(schedule: Schedule, moves: Moves, move: int) -> float:
    """The earliest start that the entries so far allow."""
    accesses, time = moves.accesses, 0.0
    for place in range(accesses.start[move], accesses.start[move + 1]):
        access = np.uint32(accesses.items[place] >> 1)
        time = max(time, schedule.resources[access // MODES].free[access % MODES])
    return time


@inline
def _record(schedule: Schedule, moves: Moves, move: int, start: float, end: float) -> bool:
    """Note a move's accesses. Returns whether they keep clear of events and of open invariants."""
    accesses, row, clear = moves.accesses, moves.table[move], True
    first, last = accesses.start[move], accesses.start[move + 1]
    if row.kind == END:
        _hold(schedule, accesses.items[first:last], -1)
    for item in accesses.items[first:last]:
        resource, mode = schedule.resources[np.uint32(item >> 1) // MODES], (item >> 1) & MODES - 1
        time, free = end if item & 1 else start, resource.free
        clear &= time + (mode != HOLD) <= resource.limit or row.kind == EVENT
        if mode <= DELETE:
            clear &= resource.holders == 0
            free[mode ^ 1], free[READ] = max(free[mode ^ 1], time + 1), max(free[READ], time + 1)
            free[HOLD] = max(free[HOLD], time)
        else:
            time += mode == READ
            free[0], free[1] = max(free[0], time), max(free[1], time)
    if row.kind == START:
        _hold(schedule, accesses.items[first:last], 1)
    elif row.kind == EVENT:
        schedule.resources[row.literal >> 1].limit = row.next_time
    return clear


@inline
def _hold(schedule: Schedule, items: np.ndarray, change: int) -> None:
    """Add `change` to the holders of each resource that these accesses read as an invariant."""
    for item in items:
        if (item >> 1) % MODES == HOLD:
            schedule.resources[(item >> 1) // MODES].holders += change


@inner
def work_out(schedule: Schedule, moves: Moves, count: int) -> bool:
    """Give the first `count` entries their earliest times. Return whether they are feasible."""
    for entry in schedule.entries[schedule.head[0].started : count]:
        entry.put_off, entry.duration = entry.release, entry.shortest
    for _ in range(_MOST_PASSES):
        outcome = _one_pass(schedule, moves, count)
        if outcome != _PUT_OFF:
            return outcome == _FITS
    return False


@inline
def _one_pass(schedule: Schedule, moves: Moves, count: int) -> int:
    """Schedule each entry once. Return _PUT_OFF if a START must move, and a new pass follow."""
    head, entries, outcome = schedule.head[0], schedule.entries, _FITS
    head.work += _ENTRY_WORK * count + len(schedule.resources)
    _replay_started(schedule, moves)
    is_new = False  # Whether an action has come that has not started.
    for index in range(head.started, count):
        entry = entries[index]
        row = moves.table[entry.move]
        entry.latest, is_new = np.inf, is_new or row.kind != END
        if row.kind == END:
            opener = wide(schedule.opener[entry.move])
            outcome = max(outcome, _await_end(schedule, moves, opener, is_new))
            entry.start, entries[opener].is_open = entries[opener].end, False
        elif row.kind == EVENT:
            entry.start = row.time
        else:
            start = max(head.origin, entry.put_off, ready(schedule, moves, entry.move))
            entry.start, entry.latest = fit(moves.windows, entry.move, start, entry.duration)
        entry.end = entry.start + entry.duration
        if not _enter(schedule, moves, index) or entry.end > head.cutoff or outcome == _FAILS:
            return _FAILS
    for index in range(count):  # An END that is still to come will follow all of these.
        if entries[index].is_open:
            outcome = max(outcome, _await_end(schedule, moves, index, is_new))
    return outcome


@inline
def _replay_started(schedule: Schedule, moves: Moves) -> None:
    head, entries = schedule.head[0], schedule.entries
    copy_words(schedule.blank, schedule.resources.view(np.int64))
    head.makespan = head.origin
    for index in range(head.started):
        entry = entries[index]
        entry.end = max(entry.start + entry.duration, head.origin if entry.running else 0.0)
        if moves.table[entry.move].kind == END:
            entries[schedule.opener[entry.move]].is_open = False
        _enter(schedule, moves, index)


@inner
def _enter(schedule: Schedule, moves: Moves, index: int) -> bool:
    """Record a scheduled entry's accesses, and return whether they are free of conflicts."""
    head, entry = schedule.head[0], schedule.entries[index]
    row: Record = moves.table[entry.move]
    entry.is_open, head.makespan = row.kind == START, max(head.makespan, entry.end)
    if entry.is_open:
        schedule.opener[row.closer] = index
    return _record(schedule, moves, entry.move, entry.start, entry.end)


@inner
def _await_end(schedule: Schedule, moves: Moves, index: int, is_new: bool) -> int:
    """Make an open action last until its END is ready: stretch it, and if need be delay it."""
    entry = schedule.entries[index]
    end = ready(schedule, moves, moves.table[entry.move].closer)
    if index < schedule.head[0].started:
        # What has overrun cannot be refused. But nothing new may count on an overrun.
        entry.end, promised = max(entry.end, end), entry.start + min(entry.duration, entry.longest)
        return _FAILS if is_new and end > promised else _FITS
    if end <= entry.end:
        return _FITS
    entry.duration = min(end - entry.start, entry.longest)
    entry.put_off, entry.end = end - entry.duration, end
    return _PUT_OFF


@inner
def first_unblocked(schedule: Schedule, moves: Moves) -> int:
    """The earliest waiting entry that depends on no move that is waiting or running, or NONE.

    The times must have been worked out. This leaves `resources` of no use for anything else.
    """
    head, entries, first = schedule.head[0], schedule.entries, NONE
    copy_words(schedule.blank, schedule.resources.view(np.int64))
    for index in range(head.committed):
        entry, waits = entries[index], index >= head.started
        row = moves.table[entry.move]
        if row.kind == START:
            schedule.opener[row.closer] = index
        if waits and ready(schedule, moves, entry.move) < np.inf:
            goes_on = row.kind == END and entries[schedule.opener[entry.move]].running
            if not goes_on and (first == NONE or entry.start < entries[first].start):
                first = index
        start, end = np.inf if waits else 0.0, np.inf if waits or entry.running else 0.0
        _record(schedule, moves, entry.move, start, end)
    return first
