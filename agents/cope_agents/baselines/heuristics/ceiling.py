"""An upper bound on the value of any schedule under a timetable, for pruning timetables.

Value is measured as -LPF, the negative log probability of failure, which adds up over processes.
The bound relaxes the problem in two ways. Each process is valued as if it ran first, and its -LPF
as a function of computation is replaced by its concave hull. Each unit of computation then has a
fixed profit (a rate) and a deadline, and a greedy assignment of those to units of time is optimal.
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
    """Scratch memory for the bound. A rate is -LPF per unit of computation."""

    own: np.ndarray  # RANK: indices into `live`, sorted by `best`, highest first
    best: np.ndarray  # [index into `live`]: the process's highest rate under any timetable
    useful: np.ndarray  # LIVE: the processes that `keep_useful` keeps
    taken: np.ndarray  # [unit of time]: the rate assigned to it
    least: np.ndarray  # [unit of time]: a lower bound on `taken` over all units up to this one


@inline
def _assign_unit(rates: Rates, rate: float, last: int) -> None:
    """Assign `rate` to the latest unit of time, up to `last`, that holds a lower rate.

    The displaced rate then competes for the earlier units in the same way.
    """
    for unit in range(last, -1, -1):
        if rate > rates.taken[unit]:
            rate, rates.taken[unit] = rates.taken[unit], rate
            if rate <= rates.least[unit]:
                return


@inline
def _add_job(sae: SaeProblem, job: Record, clock: int, rates: Rates) -> None:
    """Assign the job's units along its concave hull, for as long as they raise the bound."""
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
            _assign_unit(rates, rate, last)
        done, gained, least = until, gained + rate * (until - done), math.inf
        for unit in range(last + 1):
            least = rates.least[unit] = min(least, rates.taken[unit])


@inline
def set_own_rates(
    problem: Problem, position: Position, none: np.ndarray, sae: SaeProblem, rates: Rates
) -> None:
    """Fill in `rates.best` and `rates.own` for this state. `none` is an empty timetable."""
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
    """Return the upper bound on -LPF under a timetable, which must not be empty."""
    now, job = position.now, sae.jobs[0]
    for unit in range(len(rates.taken)):
        rates.taken[unit] = rates.least[unit] = 0.0
    first, second = timetable[0], timetable[min(len(timetable) - 1, 1)]
    # A process that the first or second action rules out can only use the units before that action
    # starts, so its rate must beat the least rate there. Testing that without branches skips most
    # processes cheaply.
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
    """List in `rates.useful` the processes that a good enough schedule might use, and count them.

    Call this after `ceiling`. A process is left out if computing it to its next checkpoint would
    lower the bound by more than `spare`.
    """
    now, count = position.now, 0
    for index in range(now.alive):
        entry = position.live[index]
        units = max(usable_until(problem, entry, timetable) - now.clock, 1)
        rates.useful[count] = entry
        count += entry.gap * (rates.least[np.uint64(units - 1)] - rates.best[index]) <= spare
    return count
