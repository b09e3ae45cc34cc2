"""What to expect of new problems, given the logged ones. Times are in ticks.

A schedule that is fitted to the very runs of a log learns their luck. So each logged time is
blurred, and a small log is joined by imagined runs that follow its broad pattern.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri

from cope_agents.baselines.scheduled.schedule import SLACK
from cope_agents.portfolio.schedules.runs import SolvingTimes

_IMAGINED_WEIGHT = 100  # The imagined runs count as this many problems.
_IMAGINED_RUNS = 3_000
_GIBBS_RUNS, _GIBBS_SWEEPS = 2_000, 8
_TIE_BREAK = 0.01  # The share of blur that a sharp belief keeps, so that slices get a margin.


class Belief(NamedTuple):
    """Runs, in each of which the processes are independent."""

    needs: np.ndarray  # [process, run]: ticks, or one more than there are
    weights: np.ndarray  # [run]: they add up to the number of problems
    unsolved: np.ndarray  # [need, budget]: the chance that the budget is too little; never quite 0


def needs_of(times: np.ndarray, tick: float, ticks: int) -> np.ndarray:
    """[process, run], from times that are infinite past the deadline."""
    needs = np.clip(np.ceil(times / tick * (1 - SLACK)), 1, ticks)
    return np.ascontiguousarray(np.where(np.isfinite(times), needs, ticks + 1).T, np.int32)


def believe(runs: SolvingTimes, tick: float, ticks: int, *, blurred: bool) -> Belief:
    needs, problems = needs_of(runs.times, tick, ticks), runs.problems
    needs = needs[:, np.lexsort(needs)]  # So that the order of a log's rows changes nothing.
    weights = np.full(needs.shape[1], problems / needs.shape[1])
    # A kernel estimate's best width shrinks with the fifth root of the sample.
    width = max(round(problems**-0.2 * 20), 1) / 20
    if blurred and len(needs) > 1:
        share = _IMAGINED_WEIGHT / (_IMAGINED_WEIGHT + problems)
        each = np.full(_IMAGINED_RUNS, share * problems / _IMAGINED_RUNS)
        needs, weights = np.hstack([needs, _imagine(needs)]), np.r_[weights * (1 - share), each]
    table = _unsolved(ticks, width, 1.0 if blurred else _TIE_BREAK)
    return Belief(np.ascontiguousarray(needs), weights, table)


@lru_cache(maxsize=6)
def _unsolved(ticks: int, width: float, blur: float) -> np.ndarray:
    """A log-logistic around each time, mirrored at the deadline.

    Runs that just missed the deadline are not in the log. Without the mirror, those that just met
    it would be blurred past it with nothing coming back, and long slices would seem worth less.
    """
    need, budget = np.arange(ticks + 2)[:, None], np.arange(ticks + 1)
    centre, end = np.log((need.clip(1) - 0.5) / ticks), np.log(budget.clip(1e-99) / ticks)
    solved = blur * (expit((end - centre) / width) + expit((end + centre) / width))
    solved += (1 - blur) * (need <= budget)
    solved[-1] = 0
    return np.maximum(1 - solved, 1e-7).astype(np.float32)


def _imagine(needs: np.ndarray) -> np.ndarray:
    """Runs from a Gaussian copula: each process's own times, with their correlations."""
    generator, (count, size) = np.random.default_rng(0), needs.shape
    spaced = (np.arange(_IMAGINED_RUNS) + 0.5) / _IMAGINED_RUNS
    own = np.sort(needs)[:, (spaced * size).astype(int)]
    root = np.linalg.cholesky(_correlations(needs[:, :: -(-size // _GIBBS_RUNS)], generator))
    scores = root @ generator.normal(size=(count, _IMAGINED_RUNS))
    imagined = np.empty_like(own)
    np.put_along_axis(imagined, scores.argsort(), own, axis=1)
    return imagined


def _correlations(needs: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Of normal scores. A tie, as among all timeouts, only bounds a score, so those are sampled."""
    count, size = needs.shape
    shares = np.array(
        [[np.searchsorted(np.sort(own), own, side) for own in needs] for side in ("left", "right")]
    )
    shares = (shares / size).clip(1e-4, 1 - 1e-4)
    low, high = ndtri(shares)
    scores, shrink = ndtri(shares.mean(axis=0)), count / (count + size)
    for _ in range(_GIBBS_SWEEPS):
        centred = scores - scores.mean(axis=1, keepdims=True)
        centred /= np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9
        found = centred @ centred.T
        common = np.clip((found.sum() - found.trace()) / (count * (count - 1)), 0, 0.99)
        found = (1 - shrink) * found + shrink * common
        np.fill_diagonal(found, 1)
        for process, row in enumerate(np.linalg.inv(found)):
            mean, spread = scores[process] - row @ scores / row[process], row[process] ** -0.5
            first, last = (
                ndtr((low[process] - mean) / spread),
                ndtr((high[process] - mean) / spread),
            )
            drawn = ndtri((first + (last - first) * generator.random(size)).clip(1e-9, 1 - 1e-9))
            scores[process] = np.clip(mean + spread * drawn, low[process], high[process])
    return found
