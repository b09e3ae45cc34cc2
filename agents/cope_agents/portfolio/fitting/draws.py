"""Splitting a log into fitted and held-out runs, and turning runs into recorded draws.

A draw is one episode's completion time and deadline for every process.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cope_agents.portfolio.logs.log import Log
from cope_gym import NEVER, Draw, Process
from cope_gym.distribution import Distribution

# These keep an instance's file well within the size that can be loaded.
_MAX_DRAWS = 10_000
_MAX_ENTRIES = 500_000


class Holdout(NamedTuple):
    """A split of a log. The arrays hold indices into `Log.entries`."""

    fitted: np.ndarray  # The entries of all the problems that are not held out.
    kept: np.ndarray  # [run, process]: fitted runs that become the instance's draws.
    held: np.ndarray  # [run, process]: the held-out runs.
    problems: int  # The number of held-out problems.


def split_runs(
    log: Log, process: np.ndarray, count: int, holdout: float, generator: np.random.Generator
) -> Holdout:
    """Hold out about the share `holdout` of the runs that cover all `count` processes.

    `process` is each entry's process in the instance. A problem's repetitions stay together.
    """
    run = log.entries.run
    covering = np.flatnonzero((np.bincount(run)[run] == count) & (log.paired or count == 1))
    rows = covering[np.lexsort((process[covering], run[covering]))].reshape(-1, count)
    group = log.groups[run]
    if len(np.unique(group[rows[:, 0]])) < 2:
        group = run
    groups, of_row = np.unique(group[rows[:, 0]], return_inverse=True)
    rank = np.argsort(generator.permutation(len(groups)))[of_row]
    order, most = np.argsort(rank, kind="stable"), min(_MAX_DRAWS, _MAX_ENTRIES // count)
    wanted = min(round(holdout * len(rows)), most)
    ends = np.cumsum(np.bincount(rank))[:-1]  # The last problem is always fitted.
    end = int(ends[np.abs(ends - wanted).argmin()]) if wanted and len(ends) else 0
    held = rows[np.sort(order[: min(end, most)])]
    fitted = np.flatnonzero(~np.isin(group, group[rows[order[:end], 0]]))
    kept = rows[np.sort(order[end : end + most])]
    return Holdout(fitted, kept, held, len(np.unique(group[held[:, 0]])))


def as_draws(
    units: np.ndarray,
    finished: np.ndarray,
    processes: Sequence[Process],
    generator: np.random.Generator,
) -> list[Draw]:
    """Make a draw of each run. `units` and `finished` are [run, process].

    A log has no deadlines, so they are sampled from the `processes`.
    """
    times = np.where(finished, units.astype(object), NEVER)
    return _with_deadlines(times, processes, generator)


def sampled_draws(
    processes: Sequence[Process], count: int, generator: np.random.Generator
) -> list[Draw]:
    times = [_sample(process.completion_time, count, generator) for process in processes]
    return _with_deadlines(np.transpose(times), processes, generator)


def _with_deadlines(
    times: np.ndarray, processes: Sequence[Process], generator: np.random.Generator
) -> list[Draw]:
    deadlines = np.transpose([_sample(each.deadline, len(times), generator) for each in processes])
    return [Draw(*run) for run in zip(times.tolist(), deadlines.tolist(), strict=True)]


def _sample(chances: Distribution, count: int, generator: np.random.Generator) -> np.ndarray:
    return generator.choice(np.array(list(chances), object), count, p=list(chances.values()))
