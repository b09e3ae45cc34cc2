"""Runs on which every process was tried, as an instance's draws."""

from collections.abc import Sequence

import numpy as np

from cope_agents.logs.table import NO_RUN, Runs
from cope_gym import NEVER, Draw, Process

# These keep an instance's file well within the size that can be loaded.
_MAX_DRAWS = 10_000
_MAX_ENTRIES = 500_000


def split_runs(
    runs: Runs, count: int, holdout: float, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The runs that cover all `count` processes: those to fit, and those to hold out.

    Each has a row for a run, with the place in `runs` of each process's entry.
    """
    run = np.arange(len(runs.run)) if count == 1 else runs.run
    named = np.flatnonzero(run != NO_RUN)
    covering = named[np.bincount(run[named])[run[named]] == count]
    rows = covering[np.lexsort((runs.process[covering], run[covering]))].reshape(-1, count)
    order, most = generator.permutation(len(rows)), min(_MAX_DRAWS, _MAX_ENTRIES // count)
    held = max(min(round(holdout * len(rows)), len(rows) - 1, most), 0)
    return rows[np.sort(order[held : held + most])], rows[np.sort(order[:held])]


def as_draws(
    units: np.ndarray,
    finished: np.ndarray,
    processes: Sequence[Process],
    generator: np.random.Generator,
) -> list[Draw]:
    """From arrays of [run, process]. A table has no deadlines, so they come from the model."""
    times = np.where(finished, units.astype(object), NEVER)
    deadlines = [
        generator.choice(process.deadline.times, len(units), p=list(process.deadline.values()))
        for process in processes
    ]
    return [
        Draw(*run) for run in zip(times.tolist(), np.transpose(deadlines).tolist(), strict=True)
    ]
