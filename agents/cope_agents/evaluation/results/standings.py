"""A protocol's scores, each between a floor and a yardstick, with their intervals and leads."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from cope_agents.evaluation.results.intervals import combine, of_share, over_instances, over_runs


class TaskScore(NamedTuple):
    """One method on one task."""

    by_run: np.ndarray
    errors: np.ndarray  # [runs, instances]: what each adds to its run's score, beyond the mean
    instances: list[tuple[str, int]]  # family and seed; the sizes of one seed have much in common
    models: tuple[str | None, ...]  # the digest of each run's weights
    least: float = 0.0  # The narrowest interval that so few wins and losses can support.

    @property
    def score(self) -> float:
        return float(self.by_run.mean())


def task_score(
    success: np.ndarray,
    floors: np.ndarray,
    yardsticks: np.ndarray,
    instances: list[tuple[str, int]],
    models: tuple[str | None, ...],
    top: float,
    played: bool = False,
) -> TaskScore:
    """`success` is [runs, instances], and `top` the yardstick's score.

    `played` says that each instance was won or lost, and has no probability of success. Equal
    outcomes then have no spread, although the other outcome may only be rare.

    The score is a ratio of two means over the same instances, so its error is that of the
    numerator less the score times the denominator (the delta method).
    """
    gains, room = success - floors, yardsticks - floors
    unit = top / room.sum() if room.sum() else 0.0  # A few boards may leave nothing to win.
    by_run = gains.sum(axis=1) * unit
    least = of_share(0.0, len(instances)) * len(instances) * unit if played else 0.0
    return TaskScore(by_run, (gains - by_run.mean() / top * room) * unit, instances, models, least)


def _tables(scores: list[TaskScore], keys: Iterable[Any]) -> Iterator[np.ndarray]:
    """[runs, instances] for each group of tasks with one key. Their errors add up."""
    groups: dict[Any, dict[Any, Any]] = defaultdict(lambda: defaultdict(float))
    for each, key in zip(scores, keys, strict=True):
        for instance, errors in zip(each.instances, each.errors.T, strict=True):
            groups[key][instance] = groups[key][instance] + errors
    for columns in groups.values():
        yield np.array(list(columns.values())).T * len(columns) / len(scores)


def interval(*sides: list[TaskScore]) -> float:
    """Of the mean over tasks, or with two sides of its difference, paired over the instances."""
    parts = [over_runs(t) for side in sides for t in _tables(side, (s.models for s in side))]
    keys = [tuple(each.models for each in task) for task in zip(*sides, strict=True)]
    for mine, *others in zip(*(_tables(side, keys) for side in sides), strict=True):
        means = mine.mean(axis=0) - sum(other.mean(axis=0) for other in others)
        parts += [over_instances(means)] if len(means) > 1 else []
    return max(combine(parts), max(each.least for each in sides[0]) / len(sides[0]))


def figures(
    scores: Mapping[str, TaskScore], tasks: list[str], baseline: Mapping[str, TaskScore]
) -> dict[str, Any]:
    """Of the mean over `tasks`. There is a lead if the baseline played the same instances."""
    own = [scores[task] for task in tasks]
    found: dict[str, Any] = {"score": fmean(each.score for each in own), "interval": interval(own)}
    if len({len(each.by_run) for each in own}) == 1:
        found["run_scores"] = np.mean([each.by_run for each in own], axis=0).tolist()
    if all(
        task in baseline and baseline[task].instances == scores[task].instances for task in tasks
    ):
        other = [baseline[task] for task in tasks]
        found["lead"] = found["score"] - fmean(each.score for each in other)
        found["lead_interval"] = 0.0 if baseline is scores else interval(own, other)
    return found
