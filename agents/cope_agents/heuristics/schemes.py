"""The schemes. Each picks a timetable of base-level actions, and takes any scheduler."""

from typing import NamedTuple

import numpy as np

from cope_agents.heuristics.jobs import Board, set_jobs
from cope_agents.heuristics.schedulers import Desk, Rule, schedule
from cope_gym.kernel import rules
from cope_gym.kernel.jit import Record, direct, inline, inner, wide
from cope_gym.kernel.shelf import copy_records
from cope_gym.kernel.tables import INFINITY, NO_ACTION, Position, Problem, latest_start

BARE, DEMAND, BOUNDED, REFINED = range(4)
AIMS = ("earliest", "expected", "latest")
_EARLIEST, _EXPECTED, _LATEST = range(3)

BEST = np.dtype([("success", "f8"), ("turns", "i8"), ("slots", "i8")], align=True)


class Scheme(NamedTuple):
    kind: int
    aim: int = _EARLIEST  # which of a process's deadlines its timetable is to meet
    k: int = 0  # how many actions are tried at every start; Max-LET has none
    max_timetables: int = 0


class Workspace(NamedTuple):
    board: Board
    desk: Desk
    timetable: np.ndarray  # SLOT, being tried
    turns: np.ndarray  # TURN, being tried
    best: Record  # BEST
    best_timetable: np.ndarray
    best_turns: np.ndarray


@inner
def _try(
    problem: Problem,
    position: Position,
    rule: Rule,
    work: Workspace,
    slots: int,
    kind: int,
) -> float:
    """Schedule under the first `slots` actions of the timetable; keep the plan if it is best."""
    board = Board(work.board.jobs[: position.now.alive], work.board.checkpoints, work.board.curves)
    set_jobs(problem, position, work.timetable[:slots], kind == DEMAND, board)
    rounds = 1 if kind in (BARE, DEMAND) else INFINITY  # These two choose as they go.
    turns, success = schedule(board, work.desk, rule, position.now.clock, rounds, work.turns)
    if turns > 0 and (work.best.turns == 0 or success > work.best.success * (1 + 1e-12)):
        work.best.success, work.best.turns, work.best.slots = success, turns, slots
        copy_records(work.turns, 0, turns, work.best_turns, 0)
        copy_records(work.timetable, 0, slots, work.best_timetable, 0)
    return success


@inline
def _shared(problem: Problem, entry: Record, timetable: np.ndarray, slots: int) -> bool:
    for level in range(slots):
        if problem.steps[entry.step + level].action != timetable[level].action:
            return False
    return True


@inline
def _place(slot: Record, step: Record, start: int) -> None:
    slot.action, slot.start, slot.end = step.action, start, start + step.duration


@inner
def _aim(problem: Problem, entry: Record, ready: int, aim: int) -> int:
    """The deadline to plan for, among those no earlier than `ready`; INFINITY if there is none."""
    point = wide(problem.processes[entry.process].first_deadline)
    earliest = problem.deadlines[rules.first_met(problem.deadlines, point, ready)].time
    wanted = float(entry.latest) if aim == _LATEST else 0.0
    while aim == _EXPECTED and problem.deadlines[point].time < INFINITY:
        wanted += problem.deadlines[point].probability * problem.deadlines[point].time
        point += 1
    return max(earliest, int(wanted + 1e-9))


@inner
def _lay_out(
    problem: Problem, now: Record, entry: Record, aim: int, timetable: np.ndarray
) -> tuple[int, int]:
    """Put the rest of a prefix at its latest starts. Returns its length and the deadline."""
    ready = max(rules.ready_at(problem.steps[entry.step], now.free_at), now.clock + entry.gap)
    deadline = _aim(problem, entry, ready, aim)
    slots = problem.processes[entry.process].length - now.started
    for level in range(slots):
        step = problem.steps[entry.step + level]
        _place(timetable[level], step, latest_start(step, deadline))
    return slots, deadline


@inner
def _earlier_start(problem: Problem, position: Position, timetable: np.ndarray, level: int) -> int:
    """The next earlier start at which some process gains a deadline, or -1.

    Any start in between helps nobody more, and only ends the other processes sooner.
    """
    found = -1
    for index in range(position.now.alive):
        entry = position.live[index]
        if _shared(problem, entry, timetable, level + 1):
            soonest = position.now.free_at
            for before in range(level):
                soonest = rules.end_of(problem.steps[entry.step + before], soonest)
            step = problem.steps[entry.step + level]
            point = wide(problem.processes[entry.process].first_deadline)
            while problem.deadlines[point].time < INFINITY:
                start = latest_start(step, problem.deadlines[point].time)
                if soonest <= start < timetable[level].start:
                    found = max(found, start)
                point += 1
    return found


@inner
def _next_placement(
    problem: Problem, position: Position, entry: Record, deadline: int, timetable: np.ndarray
) -> bool:
    """Step through the placements of `timetable` like an odometer. False after the last."""
    for level in range(len(timetable)):
        start = _earlier_start(problem, position, timetable, level)
        if start >= 0:
            _place(timetable[level], problem.steps[entry.step + level], start)
            for before in range(level - 1, -1, -1):
                step = problem.steps[entry.step + before]
                start = min(latest_start(step, deadline), start - step.duration)
                _place(timetable[before], step, start)
            return True
    return False


@inline
def _bounded(
    problem: Problem, position: Position, scheme: Scheme, rule: Rule, work: Workspace
) -> None:
    for index in range(position.now.alive):
        entry = position.live[index]
        slots, deadline = _lay_out(problem, position.now, entry, scheme.aim, work.timetable)
        free = work.timetable[: min(scheme.k, slots)]
        for _ in range(max(scheme.max_timetables // position.now.alive, 1) if slots else 0):
            _try(problem, position, rule, work, slots, scheme.kind)
            if not _next_placement(problem, position, entry, deadline, free):
                break


@inline
def _refined(
    problem: Problem, position: Position, scheme: Scheme, rule: Rule, work: Workspace
) -> None:
    now, free_at = position.now, position.now.free_at
    for level in range(len(work.timetable)):
        best, best_step, best_start = -1.0, 0, 0
        for index in range(now.alive):
            entry = position.live[index]
            if not _shared(problem, entry, work.timetable, level):
                continue
            step = problem.steps[entry.step + level]
            ready = max(rules.ready_at(step, free_at), now.clock + entry.gap)
            if step.action != NO_ACTION and ready <= entry.latest:
                start = latest_start(step, _aim(problem, entry, ready, scheme.aim))
                _place(work.timetable[level], step, start)
                success = _try(problem, position, rule, work, level + 1, scheme.kind)
                if success > best:
                    best, best_step, best_start = success, entry.step + level, start
        if best < 0:
            return
        _place(work.timetable[level], problem.steps[best_step], best_start)
        free_at = work.timetable[level].end


@direct
def plan(
    problem: Problem, position: Position, scheme: Scheme, rule: Rule, work: Workspace
) -> tuple[int, int]:
    """Write the plan into `work.best_turns` and `work.best_timetable`; return their lengths."""
    best = work.best
    best.turns = best.slots = 0
    _try(problem, position, rule, work, wide(0), scheme.kind)
    if scheme.kind == DEMAND and best.turns > 0:
        entry = position.live[rules.find(position, work.best_turns[0].process)]
        best.slots = _lay_out(problem, position.now, entry, scheme.aim, work.best_timetable)[0]
    elif scheme.kind == BOUNDED:
        _bounded(problem, position, scheme, rule, work)
    elif scheme.kind == REFINED:
        _refined(problem, position, scheme, rule, work)
    return best.turns, best.slots
