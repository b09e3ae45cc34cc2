"""`read_log`: any log, with the options for reading it."""

from os import PathLike
from pathlib import Path

import numpy as np

from cope_agents.logs.log import SOLVED, STOPPED, Entries, Log, positive
from cope_agents.logs.table import NO_RUN, read_runs


def read_log(
    path: str | PathLike[str],
    *,
    cutoff: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Log:
    cutoff = None if cutoff is None else positive(cutoff, "cutoff")
    table = read_runs(Path(path), decimal, encoding)
    run, paired = table.run.copy(), bool((table.run != NO_RUN).any())
    first = run.max() + 1
    for process in range(len(table.names)):
        own = (table.run == NO_RUN) & (table.process == process)
        run[own] = (run.max() + 1 if paired else first) + np.arange(own.sum())
    outcome = np.where(table.finished & (table.time < (cutoff or np.inf)), SOLVED, STOPPED)
    entries = Entries(run, table.process, np.minimum(table.time, cutoff or np.inf), outcome)
    problem = np.arange(run.max() + 1)
    return Log(Path(path), "table", tuple(table.names), entries, problem, paired, cutoff)
