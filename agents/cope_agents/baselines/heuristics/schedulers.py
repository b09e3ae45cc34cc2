"""The paper's greedy schedulers, which choose the process to compute next.

They are MPP (most promising plan), BGS (basic greedy scheme) and DDA (delay-damage aware). Their
input is a list of jobs (see `jobs.py`), and their output a list of turns. The other two kinds of
scheduler are in `dynamic.py` and `round_robin.py`.
"""

from typing import NamedTuple

import numpy as np

from cope_agents.baselines.heuristics.jobs import SaeProblem, best_rate, spend
from cope_gym import CopeError
from cope_gym.kernel.compiler.jit import Record, inline, inner

MPP, BGS, DDA, DP, RR = range(5)

# A turn computes `process` until its total computation is `until`.
TURN = np.dtype([("process", "i8"), ("until", "i8")], align=True)

_TIE = 1e-12


class Rule(NamedTuple):
    """A scheduler and its parameters, named as in the paper's Eq. 4 and 5."""

    kind: int
    alpha: float = 0.0
    gamma: float = 0.0
    t_u: int = 0  # the units between two choices; 0 means the chosen job's most effective time


@inline
def _bid(sae: SaeProblem, job: Record, rule: Rule, clock: int) -> tuple[float, float, int]:
    """Return a job's (score, tie-breaker, units to run). The units are 0 if it has no chance."""
    rate, effective, chance, useful = best_rate(sae, job, clock)
    if rule.kind == MPP:
        return chance, rate, useful
    units = min(rule.t_u, useful) if rule.t_u else effective
    if rule.kind == BGS:
        return rule.alpha / max(job.mean_deadline, 1.0) + rate, chance, units
    if rule.kind == DDA:
        return rate - rule.gamma * best_rate(sae, job, clock + rule.t_u)[0], rate, units
    raise CopeError("unknown scheduler")


@inner
def greedy(sae: SaeProblem, rule: Rule, clock: int, limit: int, turns: np.ndarray) -> int:
    """Schedule the job with the best score, up to `limit` times. Return the number of turns."""
    count = 0
    for _ in range(limit):
        winner, best, best_tie, units = -1, 0.0, 0.0, 0
        for index in range(len(sae.jobs)):
            score, tie, wanted = _bid(sae, sae.jobs[index], rule, clock)
            better = score > best + _TIE or (score >= best - _TIE and tie > best_tie + _TIE)
            if wanted > 0 and (winner < 0 or better):
                winner, best, best_tie, units = index, score, tie, wanted
        if winner < 0:
            break
        job = sae.jobs[winner]
        if count == 0 or turns[count - 1].process != job.process:
            if count == len(turns):
                break
            count += 1
        spend(sae, job, clock, units)
        turns[count - 1].process, turns[count - 1].until = job.process, job.spent
        clock += units
    return count
