"""From columns that have their roles to the table of runs. Nothing here guesses."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from cope_agents.portfolio.logs.log import FAILED, MISSING, SOLVED, STOPPED, UNSOLVED, Entries, Log
from cope_agents.portfolio.logs.options import ROLES, option
from cope_agents.portfolio.logs.sheet import Coded, Column, Sheet, find, firsts, kinds, numbered
from cope_agents.portfolio.logs.times import is_number, read_times
from cope_agents.portfolio.logs.words import UNKNOWN, is_blank, outcome_of_status, visible, word
from cope_gym.checks import values
from cope_gym.checks.errors import CopeError, quote, unknown
from cope_gym.checks.limits import MAX_PROCESSES, check_count

# From the cells of the status columns, by name, and whether the run has a time. It gives the
# outcome and the name of the column that decided it.
StatusRule = Callable[[Mapping[str, str], bool], tuple[int, str]]
_MOST_WORDS = 60  # A column with more unknown words than this holds something else.


class LogDraft:
    """Each row's `process`, `problem`, `time` and `outcome`, which a reader may still mend."""

    def __init__(self, sheet: Sheet, rule: StatusRule, scale: float, late: bool = False) -> None:
        """`scale` takes a limit to the times' measure. With `late`, no limit undoes a solution."""
        self.sheet, self.reading = sheet, sheet.reading
        for role in (role for role in ("process", "time") if not sheet(role)):
            raise CopeError(f"no column holds the {role}; name one with --{role}-column")
        self.process, self.problem = self._labels("process", " "), self._labels("run", "\t")
        check_count(len(self.process.cells), MAX_PROCESSES, "processes")
        self._judge(rule)
        self._stop_at_limits(scale, late)

    def _labels(self, role: str, gap: str) -> Coded:
        if not (columns := [column.coded for column in self.sheet(role)]):
            return Coded([""], np.zeros(len(self.sheet.lines), int))
        rows = firsts(code := numbered(*(column.code for column in columns)))
        labels = (gap.join(cells) for cells in zip(*(c.at(rows) for c in columns), strict=True))
        return Coded([unicodedata.normalize("NFC", x).strip() for x in labels], code).merged(str)

    def _kept(self) -> np.ndarray:
        ignored = [find(name, self.process.cells) for name in self.reading.ignore]
        return np.array([k not in ignored for k in range(len(self.process.cells))])

    def _judge(self, rule: StatusRule) -> None:
        sheet, means, columns = self.sheet, self.reading.means, self.sheet("status")
        # Where statuses are numbers, one that --means explains is a status, and not a time.
        numeric = any(is_number(cell) for column in columns for cell in column.sample)
        of_times = {cell: means[cell] for cell in means if not (numeric and is_number(cell))}
        self.time, by_time = read_times(sheet, times := sheet("time")[0], of_times)
        code = numbered(timed := by_time == SOLVED, *(column.coded.code for column in columns))
        said, deciders, vague = [], [], dict[str, int]()
        for row in firsts(code):
            cells = {c.name: c.coded.cells[c.coded.code[row]] for c in columns}
            outcome, name = rule(cells, timed[row]) if cells else (SOLVED, "")
            said.append(means.get(word(cells[name]), outcome) if name in cells else outcome)
            deciders.append(name)
            vague |= {_means(cells.get(name, ""), "failed"): 0} if said[-1] == UNSOLVED else {}
        by_status, wanted = np.array(said, np.int8)[code], self._kept()[self.process.code]
        untimed = (by_status == SOLVED) & (by_time == MISSING) & wanted
        if columns and len(rows := np.flatnonzero(untimed)):
            self.reading.doubt(
                f"{sheet.place(rows[0], times)}: solved runs that have no time count as missing; "
                f"this is the first of {len(rows):,}"
            )
        # A word in place of a time, such as "timeout", says more than a status that is vague.
        worded = np.isin(by_status, (MISSING, UNSOLVED)) & np.isin(by_time, (STOPPED, FAILED))
        worded |= (by_status == SOLVED) | ((by_status == MISSING) & ~timed)
        self.outcome = np.where(wanted, np.where(worded, by_time, by_status), MISSING)
        unclear, self._vague = self.outcome == UNKNOWN, " ".join(vague)
        for column in columns:
            self._refuse(column, unclear & ~worded & (np.array(deciders) == column.name)[code])
        self._refuse(times, unclear & worded)
        self.outcome[unclear] = FAILED

    def _refuse(self, column: Column, unclear: np.ndarray) -> None:
        if not len(rows := np.flatnonzero(unclear)):
            return
        cells = list(dict.fromkeys(column.coded.at(rows)))
        named = ", ".join(quote(cell) if cell else "an empty cell" for cell in cells[:_MOST_WORDS])
        cause = f"{self.sheet.place(rows[0], column)}: {named} {'are' if cells[1:] else 'is'} "
        options = [_means(cell, "failed") for cell in cells[:_MOST_WORDS]]
        if column.role == "time":
            cause += "no time" + ", which cannot be negative" * is_number(cells[0])
            if cells[_MOST_WORDS:] or any(cell[0].isdigit() for cell in cells):  # such as "2 min"
                cause, options = f"{cause}; write a number, 'timeout', 'crash' or nothing", []
        elif cells[_MOST_WORDS:]:
            cause, options = f"{cause}no status, nor are more", [option("ignore", column.name)]
        else:
            cause += "unknown as a status, which means solved, stopped, failed or missing"
            options = [_means(*pair) for pair in self._likely(column, cells, len(rows)).items()]
        self.reading.needs[cause] = " ".join(options)

    def _likely(self, column: Column, cells: list[str], runs: int) -> dict[str, str]:
        """What to propose. Most unknown statuses hold a known word, as SOLVED_OPTIMALLY does."""
        likely, solved = {}, (self.outcome == SOLVED).sum()
        for cell in cells:
            parts = re.sub(r"\b(no|not|non)\b", "failed", re.sub(r"[\W_]", " ", cell.lower()))
            known = set(map(outcome_of_status, parts.split())) - {None}
            likely[cell] = "solved" if known == {SOLVED} else "failed"
        if runs > solved and (codes := likely.keys() & {"10", "20"}):  # as SAT solvers exit
            likely |= dict.fromkeys(codes, "solved") | {"0": "stopped"}
        if not solved and "solved" not in likely.values():  # One does. Its times vary the most.
            own = {c: self.time[column.coded.code == column.coded.cells.index(c)] for c in cells}
            likely[max(cells, key=lambda cell: len(np.unique(own[cell])))] = "solved"
        return likely

    def _stop_at_limits(self, scale: float, late_counts: bool) -> None:
        """Each run ends at the cutoff, or at its own limit if that is not the log's longest."""
        sheet, time, outcome, given = self.sheet, self.time, self.outcome, self.reading.cutoff
        limit, cutoff = np.full(len(time), np.inf), sheet.cutoff or np.inf
        for column in sheet("cutoff"):
            limit = read_times(sheet, column, {"0": MISSING})[0] * scale  # 0 and -1 are no limit.
            # If a solved run had no limit, the log has no cutoff.
            cutoff = limit[(outcome == SOLVED) | (limit < np.inf)].max(initial=0) or np.inf
        limit = np.minimum(np.where(limit < cutoff, limit, np.inf), given or cutoff)
        self.cutoff = given or (float(cutoff) if cutoff < np.inf else None)
        stated = bool(sheet("status")) and not given
        late = (outcome == SOLVED) & (time > limit if stated else time >= limit)
        late &= time >= (given or np.inf) if late_counts else True
        if stated and late.any():
            name = self.process.cells[np.bincount(self.process.code[late]).argmax()]
            self.reading.doubt(
                f"solved runs ({late.sum():,}, chiefly of {quote(name)}) ended after the cutoff of "
                f"{limit[late].max():g}, so they count as stopped, unless you give a longer "
                "--cutoff. A planner that improves its plan does not show when it found the first"
            )
        outcome[late] = STOPPED
        np.minimum(time, limit, out=time, where=np.isin(outcome, (STOPPED, UNSOLVED)))
        # Whether an unsolved run was stopped or failed matters only if a later one was solved.
        process, solved = self.process.code, outcome == SOLVED
        np.maximum.at(latest := np.zeros(process.max() + 1), process[solved], time[solved])
        if early := ((outcome == UNSOLVED) & (time < 0.95 * np.fmin(latest[process], limit))).sum():
            self.reading.doubt(
                f"unsolved runs ({early:,}) ended early, and the log does not say why. They count "
                "as stopped, as if they might have finished later",
                self._vague,
                self._vague.replace("=failed", "=stopped"),
            )
        outcome[outcome == UNSOLVED] = STOPPED

    def log(self) -> Log:
        sheet, named = self.sheet, np.array(list(map(bool, self.process.cells)))[self.process.code]
        for row in np.flatnonzero(~named & (self.outcome != MISSING))[:1]:
            place = sheet.place(row, sheet("process")[0])
            raise CopeError(f"{place}: a time has no process named for it")
        if not named.any():
            raise CopeError("no row names a process")
        run, problem, labels, paired = self._runs(rows := np.flatnonzero(named))
        names = tuple(values.label(name, "a process's name") for name in self.process.cells)
        left_out = tuple(c.name for c in sheet.columns if c.role not in ROLES and c.name)
        for name in (name for name in self.reading.ignore if find(name, names + left_out) is None):
            raise unknown("column or process to ignore", name, names + left_out)
        entries = Entries(run, self.process.code[rows], self.time[rows], self.outcome[rows])
        used = {role: " + ".join(column.name for column in sheet(role)) for role in ROLES}
        log = Log(Path(), sheet.kind, names, entries, problem, paired, self.cutoff, labels)
        log = replace(log, columns={r: used[r] for r in used if used[r]}, left_out=left_out)
        return self._without_blanks(log)

    def _runs(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple[str, ...], bool]:
        """Each row's run, each run's problem, the problems' labels, and whether runs are paired."""
        sheet, process, problem = self.sheet, self.process.code[rows], self.problem.code[rows]
        paired = sheet.paired and (bool(sheet("run")) or sheet.wide)
        if sheet("run") and "" in self.problem.cells:  # A row without one has a problem to itself.
            problem = np.where(problem == self.problem.cells.index(""), -sheet.lines[rows], problem)
        problem, run = numbered(problem), numbered(sheet.lines[rows])
        if not sheet.wide:
            run = numbered(problem, attempt := _occurrence(numbered(problem, process)))
        if not sheet.wide and attempt.any():
            by_name = numbered(problem, *(c.coded.code[rows] for c in sheet("repetition")))
            if len(again := np.flatnonzero(_occurrence(entry := numbered(by_name, process)))):
                if paired:
                    self._repeated(rows[again[0]], rows[firsts(entry)[entry[again[0]]]])
            # Where each process has seeds of its own, its k-th attempt goes with the others' k-th.
            elif 2 * by_name.max() + 2 <= len(rows):
                run, paired = by_name, sheet.paired
        if not sheet("run"):
            return run, np.arange(run.max() + 1), (), paired or not np.ptp(process)
        return run, problem[firsts(run)], tuple(self.problem.at(rows[firsts(problem)])), paired

    def _repeated(self, row: int, first: int) -> None:
        sheet, name = self.sheet, self.process.cells[self.process.code[row]]
        said = f"{sheet.place(row, sheet('run')[-1])}: this run of {quote(name)} is also on "
        said += sheet.where(sheet.lines[first])
        # Of the columns that differ, a setting has few values, and a measurement has many.
        spare = [c for c in sheet(None) if c.coded.code[row] != c.coded.code[first]]
        counted = any(word(column.name) == "run" for column in sheet("run"))
        spare = sorted(spare, key=kinds)[:1]
        # One whose every value belongs to a single problem divides the problems.
        finer = spare and kinds(*spare) == kinds(*spare, *sheet("run")) > kinds(*sheet("run")) > 1
        role = "run" if counted or finer else "process"
        names = [column.name for column in (*sheet(role) * (not counted), *spare)]
        options = [option(f"{role}-column", *names)] * bool(spare)
        if sheet("repetition") or counted:
            self.reading.needs[said + "; remove one of them" * (not spare)] = "".join(options)
        else:
            self.reading.doubt(f"{said}. Such rows count as repetitions", *options)

    def _without_blanks(self, log: Log) -> Log:
        """And without the processes that are ignored or have no runs."""
        entries, blank = log.entries, self.reading.means.get("blank")
        if blank in (STOPPED, FAILED):
            if log.paired:  # A row that is absent is as blank as an empty cell.
                run, process = np.indices(log.times.shape).reshape(2, -1)
                entries = Entries(run, process, log.times.ravel(), log.outcomes.ravel())
            entries.outcome[filled := entries.outcome == MISSING] = blank
            entries.time[filled] = np.fmin(entries.time[filled], self.cutoff or np.inf)
        wanted = self._kept() & (names := np.array(log.names, object)).astype(bool)
        made = (entries.outcome != MISSING) & wanted[entries.process]
        if not (kept := np.bincount(entries.process[made], minlength=len(names)) > 0).any():
            raise CopeError("no run has a time or an outcome, or every process is ignored")
        for name in names[wanted & ~kept]:
            self.reading.doubt(f"{quote(name)} has no runs; left out")
        due = log.runs * kept.sum() if log.paired else kept[entries.process].sum()
        run, process, time, outcome = (each[made] for each in vars(entries).values())
        if blank is None and (missing := due - len(run)) > (unsolved := (outcome != SOLVED).sum()):
            self.reading.doubt(
                f"more times are blank or absent ({missing:,}) than runs are marked as unsolved "
                f"({unsolved:,}). Blanks were read as runs that were not made",
                *(_means("", meaning) for meaning in ("stopped", "failed", "missing")),
            )
        entries = Entries(run, np.cumsum(kept)[process] - 1, time, outcome)
        left_out = *log.left_out, *filter(None, names[~kept])
        return replace(log, names=tuple(names[kept]), entries=entries, left_out=left_out)


def _occurrence(code: np.ndarray) -> np.ndarray:
    """For each entry, how many earlier ones are equal to it."""
    if code.max() + 1 == len(code):  # They are numbered from 0, so all differ.
        return np.zeros(len(code), np.int64)
    order = np.argsort(code, kind="stable")
    counts = np.empty(len(code), np.int64)
    counts[order] = np.arange(len(code)) - np.searchsorted(code[order], code[order])
    return counts


def _means(cell: str, outcome: str) -> str:
    return option("means", f"{'blank' if is_blank(cell) else visible(cell)}={outcome}")
