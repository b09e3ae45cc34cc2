"""The table that every reader gives."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cope_gym.checks import values
from cope_gym.checks.errors import CopeError

SOLVED, STOPPED, FAILED, MISSING = range(4)
OUTCOMES = ("solved", "stopped", "failed", "missing")
UNSOLVED = -1  # Only while a log is read: it does not say whether a run was stopped or failed.
_MAX_GRID = 50_000_000


@dataclass(frozen=True)
class Entries:
    """One place in each array for each time that a process was run."""

    run: np.ndarray
    process: np.ndarray
    time: np.ndarray  # infinite if the log does not say when an unsolved run ended
    outcome: np.ndarray  # SOLVED, STOPPED (it might have finished later) or FAILED (it never will)


@dataclass(frozen=True, eq=False)
class Log:
    """What each process did in each run. A run is one repetition of one problem.

    Unless the log is `paired`, its processes were run apart, and run k merely holds the k-th
    attempt of each on a problem. No stopped run's time is past the `cutoff`.
    """

    path: Path
    kind: str  # the format, as a person would name it
    names: tuple[str, ...]  # of the processes
    entries: Entries = field(repr=False)
    problem: np.ndarray = field(repr=False)  # [run], from 0; equal for repetitions
    paired: bool = True
    cutoff: float | None = None  # the one that was given, or else the log's own
    labels: tuple[str, ...] = field(default=(), repr=False)  # of the problems, if they have any
    folds: np.ndarray | None = field(default=None, repr=False)  # [run], from 0; the log's own
    columns: dict[str, str] = field(default_factory=dict)  # for each role, such as "time"
    left_out: tuple[str, ...] = ()  # columns
    doubts: tuple[str, ...] = ()  # Each was also a warning.

    @property
    def runs(self) -> int:
        return len(self.problem)

    @property
    def groups(self) -> np.ndarray:
        """[run]: what to hold out together. That is a problem, unless there is only one."""
        return self.problem if self.problem.any() else np.arange(self.runs)

    @cached_property
    def times(self) -> np.ndarray:
        """[run, process]: when it ended, however it did. NaN where it is missing."""
        return self._grid(self.entries.time, np.nan)

    @cached_property
    def outcomes(self) -> np.ndarray:
        """[run, process]: SOLVED, STOPPED, FAILED or MISSING."""
        return self._grid(self.entries.outcome, MISSING)

    def _grid(self, entries: np.ndarray, missing: float) -> np.ndarray:
        if self.runs * len(self.names) > _MAX_GRID:
            raise CopeError(
                f"{self.path}: {self.runs:,} runs of {len(self.names):,} processes are more than "
                f"the limit of {_MAX_GRID:,} times"
            )
        grid = np.full((self.runs, len(self.names)), missing, entries.dtype)
        grid[self.entries.run, self.entries.process] = entries
        return grid

    def deadline(self, given: float | None) -> float:
        """The deadline that was given, or else the cutoff."""
        if given is None:
            if self.cutoff is None:
                raise CopeError(f"{self.path}: give a deadline, since the log states no cutoff")
            return self.cutoff
        deadline = values.positive(given, "deadline")
        if deadline > (self.cutoff or np.inf) and STOPPED in self.entries.outcome:
            warnings.warn(
                f"{self.path}: runs were stopped at {self.cutoff:g}, so nothing is known from "
                f"then until the deadline of {deadline:g}",
                stacklevel=3,
            )
        return deadline

    def summary(self) -> dict[str, Any]:
        """What was understood, as JSON."""
        counts = np.zeros((len(self.names), len(OUTCOMES)), int)
        np.add.at(counts, (self.entries.process, self.entries.outcome), 1)
        counts[:, MISSING] = self.runs - counts.sum(axis=1)
        rows = zip(self.names, *counts.T.tolist(), strict=True)
        return {
            "format": self.kind,
            "runs": self.runs,
            "problems": int(self.problem.max()) + 1,
            "paired": self.paired,
            "cutoff": self.cutoff,
            "columns": self.columns,
            "left_out": list(self.left_out),
            "processes": [dict(zip(("process", *OUTCOMES), row, strict=True)) for row in rows],
            "warnings": list(self.doubts),
        }
