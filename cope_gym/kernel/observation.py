"""The observation: a `Header`, then a `Row` for each process. Every value lies in [0, 1].

Times count from now, as a share of the horizon (the time left to the last deadline of anyone
alive), so the unit of time does not matter. A process that is out has a row of zeros.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel import rules
from cope_gym.kernel.jit import Record, inline
from cope_gym.kernel.tables import Mode, Position, Problem

VERSION = 1


class Header(NamedTuple):
    weight: float
    elapsed: float
    wait: float
    unit: float


class Row(NamedTuple):
    """`none`, `one` and `all` say how many more of the prefix's actions are committed now."""

    alive: float
    can_compute: float
    can_execute: float
    next_action: float
    second_action: float
    third_action: float
    gap: float
    hazard: float
    timely_none: float
    timely_one: float
    timely_all: float
    chance_none: float
    chance_one: float
    chance_all: float
    best_length: float
    best_chance: float
    second_length: float
    second_chance: float
    last_length: float
    prefix_length: float
    next_end: float
    prefix_end: float
    prefix_duration: float
    start_by: float
    first_deadline: float
    first_deadline_probability: float
    second_deadline: float
    last_deadline: float


HEADER_SIZE = len(Header._fields)
ROW_SIZE = len(Row._fields)


def observation_size(processes: int) -> int:
    return HEADER_SIZE + processes * ROW_SIZE


@inline
def _row(problem: Problem, now: Record, entry: Record, mode: Mode, scale: float) -> Row:
    steps, checkpoints, deadlines = problem.steps, problem.checkpoints, problem.deadlines
    process, clock, free_at = problem.processes[entry.process], now.clock, now.free_at
    left = process.length - now.started
    step = steps[entry.step]
    second, third = steps[entry.step + min(left, 1)], steps[entry.step + min(left, 2)]
    next_end, prefix_end = rules.end_of(step, free_at), rules.ready_at(step, free_at)

    # The first deadline still met under each commitment only moves on, checkpoint by checkpoint.
    finish = clock + entry.gap
    met_all = rules.first_met(deadlines, process.first_deadline, max(finish, prefix_end))
    met_one = rules.first_met(deadlines, met_all, rules.ready_at(second, max(finish, next_end)))
    met_none = rules.first_met(deadlines, met_one, rules.ready_at(step, max(finish, free_at)))
    first = met_all
    timely_none, timely_one = deadlines[met_none].at_least, deadlines[met_one].at_least
    chance_none = chance_one = chance_all = best_chance = second_chance = 0.0
    best_length, second_length, length = 1, 0, 0
    point = entry.checkpoint + 0
    while finish <= entry.latest:
        met_all = rules.first_met(deadlines, met_all, finish)
        met_one = rules.first_met(deadlines, met_one, rules.ready_at(second, finish))
        met_none = rules.first_met(deadlines, met_none, rules.ready_at(step, finish))
        mass = checkpoints[np.uint64(point)].probability
        chance_all += mass * deadlines[np.uint64(met_all)].at_least
        chance_one += mass * deadlines[np.uint64(met_one)].at_least
        chance_none += mass * deadlines[np.uint64(met_none)].at_least
        length = finish - clock
        if chance_all * best_length > best_chance * length:
            best_chance, best_length = chance_all, length
        if point == entry.checkpoint + 1:
            second_chance, second_length = chance_all, length
        point += 1
        finish = clock + checkpoints[np.uint64(point)].time - entry.spent

    given = 1 / max(checkpoints[entry.checkpoint].at_least, 1e-300)
    computable, executable = rules.legal_moves(problem, now, entry, mode.blocks)
    can_compute, can_execute = computable * 1.0, executable * 1.0
    per_action = 1 / max(mode.actions, 1)
    return Row(
        alive=1.0,
        can_compute=can_compute,
        can_execute=can_execute,
        next_action=(step.action + 1) * per_action,
        second_action=(second.action + 1) * per_action,
        third_action=(third.action + 1) * per_action,
        gap=entry.gap * scale,
        hazard=1 - rules.survival(problem, entry),
        timely_none=timely_none,
        timely_one=timely_one,
        timely_all=deadlines[first].at_least,
        chance_none=chance_none * given,
        chance_one=chance_one * given,
        chance_all=chance_all * given,
        best_length=best_length * scale,
        best_chance=best_chance * given,
        second_length=second_length * scale,
        second_chance=second_chance * given,
        last_length=length * scale,
        prefix_length=left / (left + 4),
        next_end=(next_end - clock) * scale,
        prefix_end=(prefix_end - clock) * scale,
        prefix_duration=step.tail * scale,
        start_by=(entry.start_by - clock) * scale,
        first_deadline=(deadlines[first].time - clock) * scale,
        first_deadline_probability=deadlines[first].probability,
        second_deadline=(min(deadlines[first + 1].time, entry.latest) - clock) * scale,
        last_deadline=(entry.latest - clock) * scale,
    )


@inline
def observe(
    problem: Problem, position: Position, mode: Mode, weight: float, out: np.ndarray
) -> None:
    """Write the observation into a zeroed float32 vector."""
    now = position.now
    horizon = 1
    for index in range(now.alive):
        horizon = max(horizon, position.live[index].latest - now.clock)
    scale = 1 / horizon
    header = Header(
        weight=weight,
        elapsed=now.clock / (now.clock + horizon),
        wait=min((now.free_at - now.clock) * scale, 1.0),
        unit=scale,
    )
    for column in range(HEADER_SIZE):
        out[column] = header[column]
    for index in range(now.alive):
        entry = position.live[index]
        row = _row(problem, now, entry, mode, scale)
        first = np.uint64(HEADER_SIZE + entry.process * ROW_SIZE)
        for column in range(ROW_SIZE):
            out[first + np.uint64(column)] = row[column]
