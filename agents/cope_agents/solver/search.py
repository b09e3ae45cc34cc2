"""Depth-first branch and bound on an explicit stack, so that it can pause and go on.

A frame narrows its state's bounds until `upper <= max(floor, lower + slack)`: either the state
cannot matter to its parent, or it is known well enough. Move `k` computes `live[k]`, and move
`alive + k` executes its next action.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cope_agents.solver.bound import Scratch, upper_bound
from cope_agents.solver.table import locate, move_code
from cope_gym.kernel import rules
from cope_gym.kernel.jit import Record, direct, inline, inner, wide
from cope_gym.kernel.tables import NO_ACTION, Mode, Position, Problem, copy_position

FINISHED, PAUSED, TABLE_FULL, STACK_FULL = range(4)
_ENTER, _RANK, _PICK, _AFTER_UNFINISHED, _AFTER_LATE = range(5)
_ROUNDING = 1e-13
_RATING_WORK = 100_000

FRAME = np.dtype(
    [(name, "i8") for name in ("phase", "move")]
    + [(name, "f8") for name in ("floor", "slack", "closed", "late", "move_lower", "move_upper")],
    align=True,
)
TALLY = np.dtype([("depth", "i8"), ("states", "i8"), ("concurrent", "?")], align=True)


class Search(NamedTuple):
    problem: Problem
    kinds: np.ndarray
    scratch: Scratch
    tally: Record  # TALLY
    spare: Position
    table: np.ndarray
    frames: np.ndarray  # [depth] FRAME
    now: np.ndarray  # [depth] NOW
    live: np.ndarray  # [depth, process] LIVE
    promise: np.ndarray  # [depth, move], an upper bound; negative if illegal or already tried


@partial(inner, inline="always")  # Numba cannot return a tuple that holds a record.
def _at(search: Search, depth: int) -> Position:
    return Position(search.now[depth], search.live[depth])


@inner
def _enter(search: Search, depth: int) -> int:
    """Where the table has the state at `depth`, which is added if it is new."""
    position = _at(search, depth)
    at, key = locate(search.table, search.kinds, position)
    known = search.table[at]
    if known.key == 0:
        known.key, known.upper = key, upper_bound(search.problem, position, search.scratch)
        search.tally.states += 1
    return at


@inner
def _play(search: Search, depth: int, move: int) -> tuple[float, float, float]:
    """Put the move's result at `depth + 1`, and its late branch in `spare`. Returns the odds."""
    child = _at(search, depth + 1)
    copy_position(_at(search, depth), child)
    if move >= child.now.alive:
        rules.execute(search.problem, child, move - child.now.alive)
        return 0.0, 0.0, 1.0
    rules.compute(child, move, child.live[move].gap)
    return rules.fork(search.problem, child, move, search.spare)


@inline
def _worth_trying(search: Search, position: Position, move: int) -> bool:
    alive, live = position.now.alive, position.live
    index = move if move < alive else move - alive
    first = 0  # The first process with the same next action.
    while live[first].action != live[index].action:
        first += 1
    if move >= alive:
        return search.tally.concurrent and live[index].action != NO_ACTION and first == index
    unanimous = search.tally.concurrent and live[0].action != NO_ACTION
    for other in range(alive):
        unanimous = unanimous and live[other].action == live[0].action
    # An action that everyone needs costs nothing, so it comes first.
    return not unanimous and rules.can_compute(position.now, live[index], live[index].gap)


@inline
def _descend(search: Search, floor: float, slack: float) -> None:
    search.tally.depth += 1
    frame = search.frames[search.tally.depth]
    frame.phase, frame.floor, frame.slack = _ENTER, floor, slack


@inline
def _needed(frame: Record, known: Record) -> float:
    """A move is of interest only if it can be worth more than this."""
    return max(frame.floor, known.lower + frame.slack)


@inline
def _rank(search: Search, depth: int, frame: Record) -> None:
    promise = -1.0
    if _worth_trying(search, _at(search, depth), frame.move):
        success, late, unfinished = _play(search, depth, frame.move)
        # Losing a process never helps, so the unfinished branch bounds the late one too.
        child = search.table[_enter(search, depth + 1)]
        promise = success + (late + unfinished) * child.upper
    search.promise[depth, frame.move] = promise
    frame.move += 1
    if frame.move == 2 * search.now[depth].alive:
        frame.phase = _PICK


@inline
def _pick(search: Search, depth: int, frame: Record, known: Record) -> None:
    promise, best = search.promise[depth], 0
    for move in range(2 * search.now[depth].alive):
        if promise[move] > promise[best]:
            best = move
    known.upper = min(known.upper, max(frame.closed, promise[best]))
    needed = _needed(frame, known)
    if min(known.upper, promise[best]) <= needed + _ROUNDING:
        search.tally.depth -= 1
        return
    success, late, unfinished = _play(search, depth, best)
    promise[best], frame.move, frame.phase = -1.0, best, _AFTER_UNFINISHED
    failure = max(late + unfinished, 1e-200)
    _descend(search, (needed - success) / failure, frame.slack / failure)


@inline
def _close_move(search: Search, depth: int, frame: Record, known: Record) -> None:
    frame.closed, frame.phase = max(frame.closed, frame.move_upper), _PICK
    if frame.move_lower > known.lower:
        alive = search.now[depth].alive
        entry = search.live[depth, frame.move % alive]
        known.lower = frame.move_lower
        known.move = move_code(search.kinds, entry, frame.move >= alive)


@inline
def _resume(search: Search, depth: int, frame: Record, known: Record) -> None:
    child = search.table[_enter(search, depth + 1)]
    if frame.phase == _AFTER_LATE:
        frame.move_lower += frame.late * child.lower
        frame.move_upper += frame.late * child.upper
    else:
        success, frame.late, unfinished = _play(search, depth, frame.move)
        frame.move_lower = success + unfinished * child.lower
        frame.move_upper = success + unfinished * child.upper
        needed = _needed(frame, known)
        if frame.late > 0 and frame.move_upper + frame.late * child.upper > needed:
            copy_position(search.spare, _at(search, depth + 1))
            frame.phase = _AFTER_LATE
            slack = max(frame.slack - (frame.move_upper - frame.move_lower), 0.0)
            _descend(search, (needed - frame.move_upper) / frame.late, slack / frame.late)
            return
        frame.move_upper += frame.late * child.upper
    _close_move(search, depth, frame, known)


@inner
def _run(search: Search, root: Position, slack: float, work: int) -> tuple[int, float, float]:
    """Go on for about `work` units, or start at `root` if the stack is empty.

    Returns why it stopped, and the root's bounds.
    """
    tally, status = search.tally, FINISHED
    if tally.depth < 0:
        copy_position(root, _at(search, 0))
        _descend(search, -1.0, slack)
    while tally.depth >= 0 and status == FINISHED:
        depth = tally.depth
        frame = search.frames[depth]
        work -= search.now[depth].alive + 1
        if work < 0:
            status = PAUSED
        elif 4 * tally.states > 3 * len(search.table):
            status = TABLE_FULL
        elif depth + 1 == len(search.frames):
            status = STACK_FULL
        elif frame.phase == _RANK:
            _rank(search, depth, frame)
        else:
            known = search.table[_enter(search, depth)]
            if frame.phase == _PICK:
                _pick(search, depth, frame, known)
            elif frame.phase != _ENTER:
                _resume(search, depth, frame, known)
            elif known.upper <= _needed(frame, known) + _ROUNDING:
                tally.depth -= 1
            else:
                frame.phase, frame.move, frame.closed = _RANK, 0, 0.0
    if status == TABLE_FULL and search.table[locate(search.table, search.kinds, root)[0]].key == 0:
        return status, 0.0, 1.0
    known = search.table[_enter(search, wide(0))]
    return status, known.lower, known.upper


@direct
def run(search: Search, root: Position, slack: float, work: int) -> tuple[int, float, float]:
    return _run(search, root, slack, work)


@direct
def rate_actions(
    search: Search, root: Position, mode: Mode, going: Position, out: Position, found: np.ndarray
) -> int:
    """Replace each entry of `found` that is not negative by that action's value.

    After any status but FINISHED, make room and call again.
    """
    for action in range(len(found)):
        if found[action] < 0:
            continue
        copy_position(root, going)
        _, index = rules.attempt(search.problem, going, mode, action, 1)
        value, late, unfinished = 0.0, 0.0, 1.0
        if index != rules.NOBODY:
            value, late, unfinished = rules.fork(search.problem, going, index, out)
        for branch in range(2 if late > 0 else 1):
            if branch == 1:
                copy_position(out, going)
            search.tally.depth = -1
            status, lower, _ = _run(search, going, 0.0, wide(_RATING_WORK))
            if status != FINISHED:
                return status
            value += lower * (late if branch == 1 else unfinished)
        found[action] = value
    return FINISHED
