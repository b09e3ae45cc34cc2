"""`fit`, and what it returns."""

import math
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cope_agents.fitting.check import Check, check
from cope_agents.fitting.draws import as_draws, split_runs
from cope_agents.fitting.estimate import estimate, units_taken, units_within
from cope_agents.logs.cells import key
from cope_agents.logs.table import Runs, read_runs
from cope_agents.registry import as_agent
from cope_gym import NEVER, CopeError, Instance, Process, load
from cope_gym.checks import values
from cope_gym.checks.errors import located, quote, unknown
from cope_gym.checks.limits import MAX_FILE_BYTES, MAX_POINTS, MAX_TIME
from cope_gym.files.atomic import refuse_other, write_atomically
from cope_gym.files.json_format import dump


class Fitted(NamedTuple):
    process: int
    runs: int  # without those held out
    finished: int  # within the deadline


@dataclass(frozen=True)
class Fit:
    """A fitted `instance`, and the same model with the `held_out` runs as its draws.

    `check` is what an agent is predicted to achieve and does achieve on those. Both are None if
    no run was held out. `notes` say what limits the check.
    """

    instance: Instance = field(repr=False)
    held_out: Instance | None = field(repr=False)
    check: Check | None
    unit: float
    fitted: tuple[Fitted, ...] = field(repr=False)
    notes: tuple[str, ...]

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write NAME.json and NAME-held-out.json, and return their paths."""
        first = Path(path)
        if not first.name or first.is_dir():
            raise CopeError(f"{first}: is a folder; name a file, such as planners.json")
        files = {first: dump(self.instance).encode()}
        second = first.with_stem(f"{first.stem}-held-out")
        if self.held_out is not None:
            files[second] = dump(self.held_out).encode()
        elif second.exists():
            raise CopeError(f"{second}: belongs to another fit; remove it, or choose another name")
        for file, data in files.items():  # All of them first, so that the two stay a pair.
            if len(data) > MAX_FILE_BYTES:
                raise CopeError(f"{file}: would be too large to load; use buckets or a longer unit")
            if not overwrite:
                refuse_other(file, data)
        for file, data in files.items():
            write_atomically(file, data, overwrite=overwrite)
        return list(files)


def fit(
    runs: str | PathLike[str],
    *,
    unit: float,
    deadline: float | None = None,
    cutoff: float | None = None,
    into: Instance | str | PathLike[str] | None = None,
    buckets: int | None = None,
    holdout: float = 0.25,
    seed: int = 0,
    agent: Any = "max-let-dp",
    name: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Fit:
    """Fit each process's completion time to the table in the file `runs`, by Kaplan-Meier.

    `unit`, `deadline` and `cutoff` are in the table's own measure, such as seconds. `into` gives
    the actions, prefixes and deadlines, and then `deadline` is its latest unless it is given.
    `buckets` is the most checkpoints for a process. The share `holdout` of the runs, chosen by
    `seed`, is not fitted, and `agent` is scored on it.
    """
    unit = _positive(unit, "unit")
    cutoff = math.inf if cutoff is None else _positive(cutoff, "cutoff")
    if buckets is not None:
        buckets = values.whole(buckets, "buckets", 1, MAX_POINTS - 1)
    if not 0 <= (holdout := values.number(holdout, "holdout")) < 1:
        raise CopeError(f"holdout must be at least 0 and less than 1, not {holdout:g}")
    generator = np.random.default_rng(seed := values.whole(seed, "seed", 0, 2**63))
    player = as_agent(agent)
    base = into if into is None or isinstance(into, Instance) else load(into)
    horizon = _horizon(deadline, unit, base)

    table = read_runs(path := Path(runs), decimal, encoding)
    base = base or Instance([Process(NEVER, horizon, name=each) for each in table.names])
    with located(path):
        table = table._replace(process=_places(table.names, base)[table.process])
    units = units_taken(table.time, unit, horizon)
    finished = table.finished & (table.time < cutoff) & (units <= horizon)
    kept, held = split_runs(table, len(base.processes), holdout, generator)

    processes, fitted = list(base.processes), []
    for index, own in _by_process(table, np.delete(np.arange(len(units)), held.ravel())):
        processes[index] = _refit(processes[index], units[own], finished[own], buckets)
        fitted.append(Fitted(index, len(own), int(finished[own].sum())))

    def with_draws(rows: np.ndarray, suffix: str) -> Instance:
        draws = as_draws(units[rows], finished[rows], processes, generator)
        stem = (path.stem if name is None else name).encode(errors="replace").decode()
        return Instance(processes, base.actions, stem + suffix, draws)

    instance, held_out = with_draws(kept, ""), with_draws(held, "-held-out") if len(held) else None
    cut_short = ~finished & (np.minimum(table.time, cutoff) < horizon * unit * (1 - 1e-9))
    notes = _notes(base, len(kept), len(held), int(cut_short[held].any(axis=1).sum()))
    found = None if held_out is None else check(player, held_out, seed)
    return Fit(instance, held_out, found, unit, tuple(fitted), notes)


def _positive(value: object, what: str) -> float:
    if (number := values.number(value, what)) <= 0:
        raise CopeError(f"{what} must be more than 0, not {number:g}")
    return number


def _horizon(deadline: float | None, unit: float, base: Instance | None) -> int:
    if deadline is None:
        if base is None:
            raise CopeError("give a deadline, or an instance to fit into")
        return max(1, *(process.deadline.times[-1] for process in base.processes))
    units = units_within(_positive(deadline, "deadline"), unit)
    if not 1 <= units <= MAX_TIME:
        raise CopeError(
            f"the deadline must be between 1 and {MAX_TIME:,} units, not {float(deadline) / unit:g}"
        )
    return int(units)


def _places(names: list[str], base: Instance) -> np.ndarray:
    """Where in `base` each of the table's processes is."""
    places: dict[str, list[int]] = {}
    for index, process in enumerate(base.processes):
        places.setdefault(key(process.name), []).append(index)
    for name in names:
        if key(name) not in places:
            raise unknown("process", name, (process.name for process in base.processes))
        if len(places[key(name)]) > 1:
            raise CopeError(f"the instance has several processes named like {quote(name)}")
    return np.array([places[key(name)][0] for name in names])


def _by_process(table: Runs, entries: np.ndarray) -> list[tuple[int, np.ndarray]]:
    entries = entries[np.argsort(table.process[entries], kind="stable")]
    indices, firsts = np.unique(table.process[entries], return_index=True)
    return list(zip(indices.tolist(), np.split(entries, firsts[1:]), strict=True))


def _refit(old: Process, units: np.ndarray, finished: np.ndarray, buckets: int | None) -> Process:
    profile = estimate(units, finished, buckets)
    if len(profile) > MAX_POINTS:
        raise CopeError(
            f"{quote(old.name)} finished at {len(profile) - 1:,} different times, and the limit "
            f"is {MAX_POINTS - 1:,}; use buckets or a longer unit"
        )
    return Process(profile, old.deadline, old.prefix, old.name)


def _notes(base: Instance, kept: int, held: int, cut_short: int) -> tuple[str, ...]:
    if not held:
        why = "no run was held out" if kept else "no run covers every process"
        return (
            f"The model is unchecked, since {why}. Real planners fail together, so expect less "
            "than it predicts. To check it, run every process on the same problems, name each "
            "problem in a 'run' column, and hold some out.",
        )
    notes = []
    if cut_short:
        notes.append(
            f"In {cut_short:,} of the held-out runs a process was stopped before the deadline. "
            "It counts as never finishing, so more might have been achieved."
        )
    if any(len(process.deadline) > 1 for process in base.processes):
        notes.append("The runs' deadlines were drawn from the model, so only times are checked.")
    return tuple(notes)
