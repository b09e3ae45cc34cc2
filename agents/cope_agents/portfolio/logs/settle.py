"""What holds for every format: blanks, the cutoff, and time limits that no one mentioned."""

from dataclasses import replace

import numpy as np

from cope_agents.portfolio.logs.doubts import counted, look_alike
from cope_agents.portfolio.logs.log import FAILED, MISSING, SOLVED, STOPPED, Entries, Log
from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.words import UNSOLVED, key, word
from cope_gym.checks.errors import CopeError, quote, unknown


def settle(draft: Log, reading: Reading) -> Log:
    """A reader's entries may still be MISSING or UNSOLVED, or lie past the cutoff."""
    log = _without_ignored(draft, reading)
    doubts = [*log.doubts, *look_alike("processes", log.names)]
    blank = reading.means.get("blank")
    if blank in (STOPPED, FAILED):
        log = _filled(log, blank)
    time, outcome = log.entries.time.copy(), log.entries.outcome.copy()
    cutoff = reading.cutoff or log.cutoff
    if cutoff is not None:
        stated = "status" in log.columns and reading.cutoff is None
        late = (outcome == SOLVED) & (time > cutoff if stated else time >= cutoff)
        if stated and late.any():
            doubts.append(_solved_late(log, late, cutoff))
        outcome[late] = STOPPED
    doubts += _hidden_limits(time, outcome, reading, "status" in log.columns)
    doubts += _ended_early(log, time, outcome)
    outcome[outcome == UNSOLVED] = STOPPED
    time[outcome == STOPPED] = np.minimum(time[outcome == STOPPED], cutoff or np.inf)
    blanks = int((outcome == MISSING).sum())
    log = replace(log, entries=replace(log.entries, time=time, outcome=outcome), cutoff=cutoff)
    if not (made := outcome != MISSING).any():
        raise CopeError("no run has a time or an outcome")
    idle = np.bincount(log.entries.process[made], minlength=len(log.names)) == 0
    doubts += [f"{quote(log.names[k])} has no runs; left out" for k in np.flatnonzero(idle)]
    blanks -= int(idle[log.entries.process].sum())
    log = _only(log, made, ~idle)
    if blank is None:
        doubts += _blanks(log, blanks)
    return replace(log, doubts=tuple(dict.fromkeys(doubts)))


def _only(log: Log, entries: np.ndarray, processes: np.ndarray) -> Log:
    run, process, time, outcome = (each[entries] for each in vars(log.entries).values())
    return replace(
        log,
        names=tuple(name for name, kept in zip(log.names, processes, strict=True) if kept),
        entries=Entries(run, np.cumsum(processes)[process] - 1, time, outcome),
        left_out=(*log.left_out, *(log.names[k] for k in np.flatnonzero(~processes))),
    )


def _without_ignored(log: Log, reading: Reading) -> Log:
    known = [*log.names, *log.left_out]
    for name in reading.ignore:
        if key(name) not in map(key, known):
            raise unknown("column or process to ignore", name, known)
    ignored = set(map(key, reading.ignore))
    kept = np.array([key(name) not in ignored for name in log.names])
    if not kept.any():
        raise CopeError("every process is ignored")
    return _only(log, kept[log.entries.process], kept)


def _filled(log: Log, meaning: int) -> Log:
    """Where runs are paired, a row that is absent is as blank as an empty cell."""
    entries = log.entries
    if log.paired:
        run, process = np.indices(log.times.shape).reshape(2, -1)
        time = np.where(np.isnan(log.times), np.inf, log.times).ravel()
        entries = Entries(run, process, time, log.outcomes.ravel())
    outcome = np.where(entries.outcome == MISSING, meaning, entries.outcome).astype(np.int8)
    return replace(log, entries=replace(entries, outcome=outcome))


def _blanks(log: Log, written: int) -> list[str]:
    missing = log.runs * len(log.names) - len(log.entries.run) if log.paired else written
    unsolved = int((log.entries.outcome != SOLVED).sum())
    if missing <= unsolved:
        return []
    return [
        f"{missing:,} time{' is' if missing == 1 else 's are'} blank or absent, beside "
        f"{counted(unsolved, 'run')} marked as unsolved. Blanks were "
        "read as runs that were not made; if they were not solved, give --means blank=stopped or "
        "blank=failed, and if this is right, blank=missing"
    ]


def _solved_late(log: Log, late: np.ndarray, cutoff: float) -> str:
    name = log.names[np.bincount(log.entries.process[late]).argmax()]
    return (
        f"{counted(late.sum(), 'solved run')}, chiefly of {quote(name)}, ended after the cutoff "
        f"of {cutoff:g}. Such runs count as stopped, unless you give a longer --cutoff. A planner "
        "that improves its plan until the time is up does not show when it found the first"
    )


def _ended_early(log: Log, time: np.ndarray, outcome: np.ndarray) -> list[str]:
    """Whether an unsolved run was stopped or failed matters only if a later one was solved."""
    latest, solved = np.zeros(len(log.names)), outcome == SOLVED
    np.maximum.at(latest, log.entries.process[solved], time[solved])
    early = int(((outcome == UNSOLVED) & (time < 0.95 * latest[log.entries.process])).sum())
    if not early:
        return []
    return [
        f"{counted(early, 'unsolved run')} ended early, and the log does not say why. Such runs "
        "count as stopped, so they might have finished later; if they crashed or gave up, say so "
        "with --means WORD=failed, such as false=failed"
    ]


def _hidden_limits(
    time: np.ndarray, outcome: np.ndarray, reading: Reading, stated: bool
) -> list[str]:
    """Many solved runs of one long time. Where that is beyond doubt, they become stopped."""
    times, counts = np.unique(time[outcome == SOLVED], return_counts=True)
    if len(times) < 2:
        return []
    total, usual = counts.sum(), np.median(counts)
    found: list[str] = []
    for place in range(len(times) - 1, max(len(times) - 3, 0), -1):  # the limit, and a multiple
        limit, count = times[place], counts[place]
        if reading.means.get(word(f"{limit:.15g}")) == SOLVED:
            return found
        plain = count >= max(10 * usual, total / 200) and len(times) >= 20 and not stated
        if plain:
            outcome[(outcome == SOLVED) & (time >= limit)] = STOPPED
            found = [
                f"{counts[place:].sum():,} times are exactly {limit:.15g}"
                f"{' or more' * (place < len(times) - 1)}, which looks like a limit or a penalty, "
                "so they count as stopped; confirm it with --cutoff and the true limit, or deny "
                f"it with --means {limit:.15g}=solved"
            ]
    if found:
        return found
    # A limit is seldom met exactly: runs are stopped a little after it.
    for top in times[:-3:-1].tolist() + times[times <= 0.6 * times[-1]][-1:].tolist():
        near = counts[(times >= 0.99 * top) & (times <= top)].sum()
        below = counts[(times >= 0.9 * top) & (times < 0.99 * top)].sum()
        least = 2 if top % 10 == 0 and total <= 20 else max(3, total / 100)
        if near >= least and near > 2 * below and times[0] < 0.9 * top and near > usual:
            return [
                f"{near:,} solved runs took {top:.15g}, or nearly, which looks like a time limit; "
                f"if they were stopped, give --cutoff, and if not, --means {top:.15g}=solved"
            ]
    return []
