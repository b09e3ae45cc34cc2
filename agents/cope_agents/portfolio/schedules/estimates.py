"""Cross-validation: each run is played by schedules that were found without it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from cope_agents.evaluation.scoring.binomial import exact_interval
from cope_agents.portfolio.schedules.runs import SolvingTimes
from cope_agents.portfolio.schedules.scheduler import Replay, Scheduler

METHODS = ("schedule", "single", "independent", "any")
_POINTS = 300


class Curves(NamedTuple):
    times: np.ndarray
    solved: dict[str, np.ndarray]  # for each of `METHODS`, the share of runs by each time


def cross_validate(
    scheduler: Scheduler, runs: SolvingTimes, fold: np.ndarray, progress: Callable[[int], None]
) -> tuple[dict[str, dict[str, Any]], dict[str, Any], Curves]:
    """The estimates, the schedule's lead over the single best process, and the curves."""
    finished = runs.times[np.isfinite(runs.times)]
    earliest = np.clip(
        np.quantile(finished, 0.01), scheduler.deadline / 1e4, scheduler.deadline / 10
    )
    times = np.geomspace(earliest, scheduler.deadline, _POINTS)
    success = {method: np.zeros(len(fold)) for method in METHODS}
    solved = {method: np.zeros(_POINTS) for method in METHODS}
    for number in range(fold.max() + 1):
        seen = runs.take(~(held := fold == number))
        plans = (
            scheduler.best(seen),
            scheduler.single(seen.times),
            scheduler.independent(seen.times),
        )
        for method, plan in zip(METHODS, (*plans, None), strict=True):
            replay = scheduler.replay(plan, runs.times[held])
            success[method][held] = replay.success
            solved[method] += _solved_by(replay, times) / len(fold)
        progress(number + 1)
    estimates = {
        method: {"success": float(own.mean()), "interval": interval(own, runs.groups)}
        for method, own in success.items()
    }
    gain = success["schedule"] - success["single"]
    lead = {"success": float(gain.mean()), "interval": paired_interval(gain, runs.groups)}
    return estimates, lead, Curves(times, solved)


def _solved_by(replay: Replay, times: np.ndarray) -> np.ndarray:
    order = replay.ends.argsort(axis=1)
    ends, chances = (np.take_along_axis(each, order, axis=1) for each in replay)
    wins = -np.diff((1 - chances).cumprod(axis=1), axis=1, prepend=1)
    places = np.searchsorted(times[:-1], ends.ravel())
    return np.bincount(places, wins.ravel(), len(times)).cumsum()


def interval(success: np.ndarray, groups: np.ndarray) -> list[float]:
    """Clopper and Pearson's 95% interval for the mean of `success` [run].

    Repetitions of a problem tell less than new problems, so the runs count as the number of
    independent ones that would vary as much (Korn and Graubard, 1998).
    """
    mean, size = float(success.mean()), float(len(success))
    sums = np.bincount(np.unique(groups, return_inverse=True)[1], success - mean)
    if (problems := len(sums)) < size:
        variance = (sums**2).sum() / size**2 * problems / (problems - 1)
        worth = mean * (1 - mean) / variance if variance > 1e-18 else problems
        size = min(worth, size) * (stdtrit(size - 1, 0.975) / stdtrit(problems - 1, 0.975)) ** 2
    return list(exact_interval(mean, size))


def paired_interval(gain: np.ndarray, groups: np.ndarray) -> list[float]:
    """A 95% interval for the mean of `gain` [run], which is one success less another.

    Two made-up problems are added, of which half a problem is won and half lost (Agresti and Min,
    2005). Without them, a log in which the two never differ would leave no doubt at all.
    """
    group = np.unique(groups, return_inverse=True)[1]
    problems, size = group.max() + 1, len(gain) / (group.max() + 1)
    mean = gain.sum() / size / (problems + 2)
    squares = ((np.bincount(group, gain - mean) / size) ** 2).sum() + 1 + 2 * mean**2
    reach = stdtrit(problems + 1, 0.975) * np.sqrt(squares) / (problems + 2)
    return np.clip([mean - reach, mean + reach], -1, 1).tolist()
