"""A long table: a row for each time that a process was run."""

import math
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cope_agents.portfolio.logs.cells import TimeReader, is_number, is_time
from cope_agents.portfolio.logs.columns import STATUS_ROLES, Roles, is_summary, plain
from cope_agents.portfolio.logs.doubts import summary_row, unread_problems, unread_statuses
from cope_agents.portfolio.logs.labels import Names, numbered
from cope_agents.portfolio.logs.limits import apply_limits, mark_limit
from cope_agents.portfolio.logs.log import MISSING, SOLVED, Entries, Log
from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.pairing import Column, pair
from cope_agents.portfolio.logs.sheet import Sheet
from cope_agents.portfolio.logs.statuses import Statuses
from cope_agents.portfolio.logs.words import UNSOLVED, key
from cope_gym.checks.errors import CopeError, located, quote

_LABELS = ("process", "problem", "run", "repetition", "domain", "limit", *STATUS_ROLES)


def read_long(path: Path, sheet: Sheet, reading: Reading) -> Log:
    return _Reader(sheet, reading).read(path)


class _Reader:
    def __init__(self, sheet: Sheet, reading: Reading) -> None:
        self._sheet, self._reading = sheet, reading
        self._roles = Roles(sheet.header.cells, reading)
        self._doubts: list[str] = []
        self._refuse_twins()
        self._time = self._time_column()
        self._columns: dict[int, Column] = {}
        self._lines = np.empty(0, int)
        self._unread: dict[int, CopeError] = {}  # by row: times that only a status can excuse

    def read(self, path: Path) -> Log:
        sheet = self._sheet
        limits = mark_limit(sheet, self._roles, [self._time])
        time, outcome = self._scan()
        seen = {column: each.cells for column, each in self._columns.items()}
        statuses = Statuses(sheet, self._roles, self._reading, seen)
        outcome = self._with_statuses(statuses, outcome)
        naming, names, process = self._processes(outcome)
        cutoff = None
        for column in limits:
            cutoff = apply_limits(sheet, self._reading, *self._columns[column], time, outcome)
        rows = np.flatnonzero(process >= 0)
        if not len(rows):
            raise CopeError("no row names a process")
        columns = {k: each._replace(code=each.code[rows]) for k, each in self._columns.items()}
        runs = pair(sheet, self._roles, columns, self._lines[rows], names, process[rows])
        used = {"process": naming, "time": [self._time], **runs.columns}
        used |= {"status": statuses.columns, "cutoff": limits if cutoff else []}
        left_out = sorted(set(range(len(self._roles.of))).difference(*used.values()))
        unknown = [column for column in left_out if self._roles.of[column] is None]
        if not statuses.columns:
            self._doubts += unread_statuses(sheet, unknown)
        if sheet.paired and not runs.paired:
            self._doubts += unread_problems(sheet, unknown, len(runs.problem))
        return Log(
            path,
            sheet.kind,
            tuple(names),
            Entries(runs.run, process[rows], time[rows], outcome[rows]),
            runs.problem,
            runs.paired,
            sheet.cutoff or cutoff,
            runs.labels,
            columns={
                role: " + ".join(map(sheet.name, each)) for role, each in used.items() if each
            },
            left_out=tuple(map(sheet.name, left_out)),
            doubts=(*self._doubts, *statuses.doubts, *runs.doubts),
        )

    def _refuse_twins(self) -> None:
        line, names = self._sheet.header
        seen = set()
        for column in self._roles("time", *_LABELS):
            if key(names[column]) in seen:
                raise CopeError(f"{self._sheet.place(line, column)}: this column comes twice")
            seen.add(key(names[column]))

    def _time_column(self) -> int:
        sheet, named = self._sheet, self._roles("time")
        if not named or not self._roles("process"):
            raise CopeError("the processes and the times need a column each, which is not ignored")
        timed = [column for column in named if any(map(is_time, sheet.sample(column)))] or named
        chosen = min(timed, key=lambda column: plain(sheet.name(column)) != "time")
        if len(timed) > 1:
            others = ", ".join(quote(sheet.name(column)) for column in timed if column != chosen)
            self._doubts.append(
                f"the time was read from {quote(sheet.name(chosen))}, not from {others}; "
                "choose with --time-column"
            )
        return chosen

    def _scan(self) -> tuple[np.ndarray, np.ndarray]:
        """The one pass over the rows. Other cells than times repeat, so they are only numbered."""
        sheet, at = self._sheet, self._time

        def cells() -> Iterator[str]:
            return (row.cells[at] for row in sheet.rows())

        # Where statuses are numbers, one that --means explains is a status, and not a time.
        means = self._reading.means
        if any(is_number(cell) for k in self._roles(*STATUS_ROLES) for cell in sheet.sample(k)):
            means = {word: outcome for word, outcome in means.items() if not is_number(word)}
        read = TimeReader(cells, sheet.delimiter, self._reading.decimal, means).read
        labels: list[tuple[int, dict[str, int], array[int]]]
        labels = [(column, {}, array("i")) for column in self._roles(*_LABELS)]
        lines, times, outcomes = array("i"), array("d"), array("b")
        processes = self._roles("process")
        for line, row in sheet.rows():
            if is_summary(row[0]) and processes[0] != 0:
                self._doubts.append(summary_row(sheet, line, row[0]))
                continue
            try:
                time, outcome = read(row[at])
            except CopeError as error:
                refusal = CopeError(f"{sheet.place(line, at)}: {error}")
                if not (row[at].startswith("-") and self._roles(*STATUS_ROLES)):
                    raise refusal from None
                time, outcome, self._unread[len(lines)] = math.inf, MISSING, refusal
            for column, numbers, code in labels:
                code.append(numbers.setdefault(row[column], len(numbers)))
            lines.append(line)
            times.append(time)
            outcomes.append(outcome)
        if not lines:
            raise sheet.no_runs()
        self._columns = {k: Column(list(seen), np.array(code)) for k, seen, code in labels}
        self._lines = np.array(lines)
        return np.array(times), np.array(outcomes)

    def _kinds(self, columns: list[int], *more: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """Each row's number among the different rows of `columns`, and the first row of each."""
        code = numbered(*(self._columns[column].code for column in columns), *more)
        return code, np.unique(code, return_index=True)[1].tolist()

    def _cells(self, columns: list[int], row: int) -> dict[int, str]:
        return {k: self._columns[k].cells[self._columns[k].code[row]] for k in columns}

    def _with_statuses(self, statuses: Statuses, by_time: np.ndarray) -> np.ndarray:
        code, firsts = self._kinds(statuses.columns, by_time == SOLVED)
        said = [
            statuses.outcome(
                self._cells(statuses.columns, row), self._lines[row], by_time[row] == SOLVED
            )
            for row in firsts
        ]
        by_status = np.array(said, np.int8)[code]
        for row, refusal in self._unread.items():
            if by_status[row] in (SOLVED, MISSING):
                raise refusal
        if len(untimed := np.flatnonzero((by_status == SOLVED) & (by_time == MISSING))):
            self._doubts.append(
                f"{self._sheet.place(self._lines[untimed[0]], self._time)}: solved runs that "
                f"have no time count as missing; this is the first of {len(untimed):,}"
            )
        by_word = ~np.isin(by_time, (SOLVED, MISSING))  # such as "timeout" in place of a time
        vague = (by_status == SOLVED) | (by_word & np.isin(by_status, (MISSING, UNSOLVED)))
        return np.where(vague, by_time, by_status)

    def _processes(self, outcome: np.ndarray) -> tuple[list[int], list[str], np.ndarray]:
        """The columns that name them, the names, and each row's process, or -1."""
        candidates = self._roles("process")
        exact = [column for column in candidates if plain(self._sheet.name(column)) == "process"]
        if exact and not self._reading.process_column:
            candidates = exact
        naming = candidates[:1]
        for column in candidates[1:]:  # A solver's configurations are processes of their own.
            if len(self._kinds([*naming, column])[1]) > len(self._kinds(naming)[1]):
                naming.append(column)
        code, firsts = self._kinds(naming)
        names, numbers = Names(), []
        for kind, row in enumerate(firsts):
            spelling = " ".join(filter(None, self._cells(naming, row).values()))
            if not spelling and len(made := np.flatnonzero((code == kind) & (outcome != MISSING))):
                place = self._sheet.place(self._lines[made[0]], naming[0])
                raise CopeError(f"{place}: a time has no process named for it")
            with located(self._sheet.place(self._lines[row], naming[0])):
                numbers.append(names.number(spelling) if spelling else -1)
        return naming, names.names, np.array(numbers)[code]
