"""An upper bound on what any schedule achieves under a timetable, which rules most of them out.

Each job's -LPF is taken as if the job ran first, and spread over units of computation along its
concave hull. Each unit of time then goes to the best unit of a job that can still use it.
"""

import math
from typing import NamedTuple

import numpy as np

from cope_agents.baselines.heuristics.jobs import (
    SaeProblem,
    best_rate,
    next_yield,
    set_job,
    usable_until,
)
from cope_agents.baselines.heuristics.ranking import sort
from cope_gym.kernel.compiler.interrupts import count_work
from cope_gym.kernel.compiler.jit import Record, inline, inner, wide
from cope_gym.kernel.tables import Position, Problem

MOST_UNITS = 512  # With a longer horizon, the bound costs more than it saves.


class Rates(NamedTuple):
    own: np.ndarray  # RANK: places in `live`, by their least LPF per unit under any timetable
    best: np.ndarray  # [place in `live`], the same rates as -LPF
    useful: np.ndarray  # LIVE
    taken: np.ndarray  # [unit], the -LPF that this unit of time brings
    least: np.ndarray  # [unit], no more than any of `taken` up to it


@inline
def _take(rates: Rates, rate: float, last: int) -> None:
    """Take the latest unit up to `last` that brings less. Whoever had it looks further back."""
    for unit in range(last, -1, -1):
        if rate > rates.taken[unit]:
            rate, rates.taken[unit] = rates.taken[unit], rate
            if rate <= rates.least[unit]:
                return


@inline
def _add_job(sae: SaeProblem, job: Record, clock: int, rates: Rates) -> None:
    last, done, gained = job.last - clock - 1, 0, 0.0
    while True:
        point, met, chance, rate, until = job.checkpoint, job.curve, 0.0, rates.least[last], done
        while True:
            units, met, more = next_yield(sae, job, point, met, clock)
            if units == 0:
                break
            chance, point = chance + more, point + 1
            failure = max(1 - chance, 1e-30)
            if units > done and chance / failure - gained > rate * (units - done):
                own = (-math.log(failure) - gained) / (units - done)
                if own > rate:
                    rate, until = own, units
        count_work(sae.meter, point - job.checkpoint + (until - done) * last)
        if until == done:
            return
        for _ in range(until - done):
            _take(rates, rate, last)
        done, gained, least = until, gained + rate * (until - done), math.inf
        for unit in range(last + 1):
            least = rates.least[unit] = min(least, rates.taken[unit])


@inline
def set_own_rates(
    problem: Problem, position: Position, none: np.ndarray, sae: SaeProblem, rates: Rates
) -> None:
    job = sae.jobs[0]
    for index in range(position.now.alive):
        entry = position.live[index]
        set_job(problem, position.now, entry, none, True, sae, job, wide(0))
        rates.best[index] = best_rate(sae, job, position.now.clock)[0]
        rates.own[index].key, rates.own[index].index = -rates.best[index], index
    sort(rates.own, position.now.alive)


@inner
def ceiling(
    problem: Problem, position: Position, timetable: np.ndarray, sae: SaeProblem, rates: Rates
) -> float:
    """As -LPF. The timetable is not empty."""
    now, job = position.now, sae.jobs[0]
    for unit in range(len(rates.taken)):
        rates.taken[unit] = rates.least[unit] = 0.0
    first, second = timetable[0], timetable[min(len(timetable) - 1, 1)]
    # What those that leave at the first or second action must beat. Testing that without a branch
    # takes most processes out of this loop at little cost.
    at_first = np.uint64(min(max(first.start - now.clock - 1, 0), len(rates.least) - 1))
    at_second = np.uint64(min(max(second.start - now.clock - 1, 0), len(rates.least) - 1))
    for rank in range(now.alive):
        rate, entry = -rates.own[rank].key, position.live[np.uint64(rates.own[rank].index)]
        along = entry.action == first.action
        then = problem.steps[entry.step + np.uint64(along & (len(timetable) > 1))].action
        leaves_first = (not along) & (rate <= rates.least[at_first])
        if leaves_first | ((then != second.action) & (rate <= rates.least[at_second])):
            continue
        units = usable_until(problem, entry, timetable) - now.clock
        if units >= entry.gap and rate > rates.least[np.uint64(units - 1)]:
            set_job(problem, now, entry, timetable, False, sae, job, wide(0))
            if job.last >= 0:
                _add_job(sae, job, now.clock, rates)
    count_work(sae.meter, now.alive * (len(timetable) + 1))
    total = 0.0
    for unit in range(len(rates.taken)):
        total += rates.taken[unit]
    return total


@inline
def keep_useful(
    problem: Problem, position: Position, timetable: np.ndarray, rates: Rates, spare: float
) -> int:
    """After `ceiling`: list the processes whose use would lower it by no more than `spare`."""
    now, count = position.now, 0
    for index in range(now.alive):
        entry = position.live[index]
        units = max(usable_until(problem, entry, timetable) - now.clock, 1)
        rates.useful[count] = entry
        count += entry.gap * (rates.least[np.uint64(units - 1)] - rates.best[index]) <= spare
    return count
