"""What one process can still yield if it is computed from now on: the costly part of a row."""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import Record, inline, wide
from cope_gym.kernel.tables import NO_ACTION, Problem


class Chances(NamedTuple):
    """Named as in the observation. Lengths are in units of time."""

    first_deadline: int  # a place in `problem.deadlines`
    best_length: int
    second_length: int
    third_length: int
    last_length: int
    hazard: float
    timely_none: float
    timely_one: float
    chance_none: float
    chance_one: float
    chance_all: float
    best_chance: float
    second_probability: float
    third_probability: float
    later_probability: float


NO_CHANCES = Chances._make(kind(0) for kind in Chances.__annotations__.values())


@inline
def _after(entry: Record) -> np.uint64:
    return np.uint64(entry.step + (entry.action != NO_ACTION))


@inline
def _same_timing(one: Record, other: Record) -> bool:
    return (
        (one.tail == other.tail)
        & (one.earliest_end == other.earliest_end)
        & (one.window == other.window)
        & (one.earliest_start == other.earliest_start)
    )


@inline
def same_chances(problem: Problem, one: Record, other: Record) -> bool:
    """Siblings in a search often differ only in the names of their actions."""
    processes, steps = problem.processes, problem.steps
    return (one.checkpoint == other.checkpoint) & (one.spent == other.spent) and (
        processes[one.process].first_deadline == processes[other.process].first_deadline
    ) & _same_timing(steps[one.step], steps[other.step]) & _same_timing(
        steps[_after(one)], steps[_after(other)]
    )


@inline
def look_ahead(problem: Problem, now: Record, entry: Record) -> Chances:
    checkpoints, deadlines = problem.checkpoints, problem.deadlines
    process, step, second = (
        problem.processes[entry.process],
        problem.steps[entry.step],
        problem.steps[_after(entry)],
    )
    clock, free_at, finish = now.clock, now.free_at, now.clock + entry.gap

    def met(point: int, ready: int) -> int:
        return rules.first_met_near(deadlines, process, point, ready)

    # The first deadline still met under each commitment only moves on, checkpoint by checkpoint.
    first = met_all = met(wide(process.first_deadline), max(finish, rules.ready_at(step, free_at)))
    met_one = met(met_all, rules.ready_at(second, max(finish, rules.end_of(step, free_at))))
    met_none = met(met_one, rules.ready_at(step, max(finish, free_at)))
    timely_none, timely_one = (
        deadlines[np.uint64(met_none)].at_least,
        deadlines[np.uint64(met_one)].at_least,
    )
    chance_none = chance_one = chance_all = best_chance = 0.0
    best_length = 1
    point = wide(entry.checkpoint)
    while True:
        mass, length = checkpoints[np.uint64(point)].probability, finish - clock
        chance_all += mass * deadlines[np.uint64(met_all)].at_least
        chance_one += mass * deadlines[np.uint64(met_one)].at_least
        chance_none += mass * deadlines[np.uint64(met_none)].at_least
        if chance_all * best_length > best_chance * length:
            best_chance, best_length = chance_all, length
        point += 1
        finish = clock + checkpoints[np.uint64(point)].time - entry.spent
        if finish > entry.latest:
            break
        met_all = met(met_all, finish)
        met_one = met(met_one, rules.ready_at(second, finish))
        met_none = met(met_none, rules.ready_at(step, finish))

    given = 1 / max(checkpoints[entry.checkpoint].at_least, 1e-300)
    count = point - entry.checkpoint  # of the checkpoints within reach
    two = checkpoints[np.uint64(entry.checkpoint + 1)]
    three = checkpoints[np.uint64(entry.checkpoint + min(count, 2))]
    four = checkpoints[np.uint64(entry.checkpoint + min(count, 3))]
    return Chances(
        first_deadline=first,
        best_length=best_length,
        second_length=(two.time - entry.spent) * (count > 1),
        third_length=(three.time - entry.spent) * (count > 2),
        last_length=length,
        hazard=1 - rules.survival(problem, entry),
        timely_none=timely_none,
        timely_one=timely_one,
        chance_none=chance_none * given,
        chance_one=chance_one * given,
        chance_all=chance_all * given,
        best_chance=best_chance * given,
        second_probability=two.probability * given * (count > 1),
        third_probability=three.probability * given * (count > 2),
        later_probability=(four.at_least - checkpoints[np.uint64(point)].at_least) * given,
    )
