"""The greedy S(AE)² schedulers. A schedule says who computes next, up to what total."""

from typing import NamedTuple

import numpy as np

from cope_agents.baselines.heuristics.jobs import SaeProblem, best_rate, spend
from cope_gym import CopeError
from cope_gym.kernel.compiler.jit import Record, inline, inner

MPP, BGS, DDA, DP, RR = range(5)

TURN = np.dtype([("process", "i8"), ("until", "i8")], align=True)

_TIE = 1e-12


class Rule(NamedTuple):
    kind: int
    alpha: float = 0.0
    gamma: float = 0.0
    t_u: int = 0  # 0 runs the winner for its most effective time


@inline
def _bid(sae: SaeProblem, job: Record, rule: Rule, clock: int) -> tuple[float, float, int]:
    """(score, tie-breaker, units wanted); no units if the job has no chance."""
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
    """Make at most `limit` choices. Returns the number of turns."""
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
