"""The benchmark's scores: 0 is what `random` achieves, and 100 is the yardstick."""

from collections import defaultdict
from statistics import fmean
from typing import NamedTuple

import numpy as np

from cope_agents.evaluation.scoring.protocol import TASKS
from cope_agents.evaluation.study.intervals import combine, over_instances, over_runs
from cope_agents.evaluation.study.jobs import Row


class TaskScore(NamedTuple):
    """One method on one task."""

    by_run: np.ndarray
    errors: np.ndarray  # [runs, instances]: what each adds to its run's score, beyond the mean
    instances: list[tuple[str, int]]  # family and seed; the sizes of one seed have much in common
    models: tuple[str | None, ...]  # the digest of each run's weights

    @property
    def score(self) -> float:
        return float(self.by_run.mean())


def task_score(table: list[list[Row]]) -> TaskScore:
    """`table` has for each instance a row for each run.

    The score is a ratio of two means over the same instances, so its error is that of the
    numerator less the score times the denominator (the delta method).
    """
    gains = np.array([[row["success"] - row["random"] for row in rows] for rows in table]).T
    room = np.array([rows[0]["upper_bound"] - rows[0]["random"] for rows in table])
    unit = 100 / room.sum() if room.sum() else 0.0  # A few boards may leave nothing to win.
    by_run = gains.sum(axis=1) * unit
    return TaskScore(
        by_run,
        (gains - by_run.mean() / 100 * room) * unit,
        [(rows[0]["family"], rows[0]["instance_seed"]) for rows in table],
        tuple(row.get("policy") for row in table[0]),
    )


def interval(scores: list[TaskScore]) -> float:
    """Of the mean over tasks. Where the same models play several, their errors add up."""
    groups = defaultdict(list)
    for each in scores:
        groups[each.models].append(each)
    parts = []
    for group in groups.values():
        columns: dict[tuple[str, int], np.ndarray] = defaultdict(lambda: np.zeros(1))
        for each in group:
            for instance, errors in zip(each.instances, each.errors.T, strict=True):
                columns[instance] = columns[instance] + errors
        table = np.array(list(columns.values())).T * len(columns) / len(scores)
        parts.append(over_runs(table))
        parts += [over_instances(table.mean(axis=0))] if len(columns) > 1 else []
    return combine(parts)


def overall(scores: dict[str, dict[str, TaskScore]]) -> list[Row]:
    """From each agent's scores by task, a line for those that played them all, the best first."""
    lines: list[Row] = [
        {
            "agent": agent,
            "score": fmean(each.score for each in own.values()),
            "interval": interval(list(own.values())),
            "runs": min(len(each.by_run) for each in own.values()),
        }
        for agent, own in scores.items()
        if own.keys() == TASKS.keys()
    ]
    return sorted(lines, key=lambda line: -line["score"])
