"""Reading a table of runs, long or wide."""

import re
import warnings
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cope_agents.logs import cells
from cope_agents.logs.layout import RUN_WORDS, Layout, Row, find_layout
from cope_gym.checks import values
from cope_gym.checks.errors import CopeError, located, quote
from cope_gym.checks.limits import MAX_PROCESSES, check_count
from cope_gym.files.reading import read_text

MAX_TABLE_BYTES = 128 * 2**20
_DECIMALS = {"point": {".": True, ",": False}, "comma": {".": False, ",": True}}
_SUMMARIES = ("total", "sum", "mean", "average", "median")
_MISREAD_UTF8 = re.compile("Ã[\xa0-\xbf]")  # It would split one process's runs between two names.
NO_RUN = -1


class Runs(NamedTuple):
    """One entry in each array for each time that a process was run."""

    names: list[str]
    process: np.ndarray  # a place in `names`
    run: np.ndarray  # the same for entries on one problem, or NO_RUN
    time: np.ndarray
    finished: np.ndarray


class _Entry(NamedTuple):
    row: Row
    process: int
    run: str | int  # empty if the table does not say
    column: int  # of the time


def read_runs(path: Path, decimal: str | None = None, encoding: str | None = None) -> Runs:
    """`decimal` is "point" or "comma". It and `encoding` are detected unless they are given."""
    marks = None if decimal is None else _DECIMALS[values.choice(decimal, "decimal", _DECIMALS)]
    with located(path):
        text = read_text(path, encoding, MAX_TABLE_BYTES)
        if not text or text.isspace():
            raise CopeError("the file is empty")
        if "\0" in text:
            raise CopeError("this is no text file; save the table as CSV")
        return _Reader(text, find_layout(text), marks).read()


class _Reader:
    def __init__(self, text: str, layout: Layout, marks: dict[str, bool] | None) -> None:
        self._text, self._layout, self._marks = text, layout, marks
        self._names: list[str] = []
        self._by_key: dict[str, int] = {}
        self._by_spelling: dict[str, int] = {}
        self._columns = self._long_columns() if layout.is_long else {}
        self._processes = {} if layout.is_long else self._wide_columns()

    def read(self) -> Runs:
        process, run, line, finished = (array(code) for code in "iiib")
        time = array("d")
        runs: dict[str | int, int] = {}
        for entry in self._entries():
            process.append(entry.process)
            run.append(NO_RUN if entry.run == "" else runs.setdefault(entry.run, len(runs)))
            line.append(entry.row.line)
            spent, ended = self._outcome(entry)
            time.append(spent)
            finished.append(ended)
        if not process:
            raise CopeError(f"no runs follow the header on line {self._layout.header.line}")
        found = Runs(
            self._names, np.array(process), np.array(run), np.array(time), np.array(finished, bool)
        )
        self._refuse_repeats(found, line)
        return self._without_unused(found)

    def _long_columns(self) -> dict[str, int]:
        columns: dict[str, int] = {}
        for column, word in enumerate(self._layout.words):
            if word in columns:
                place = self._place(self._layout.header, column)
                raise CopeError(f"{place}: this column comes twice")
            if word in ("process", "time", "run", "finished"):
                columns[word] = column
        return columns

    def _wide_columns(self) -> dict[int, int | None]:
        """The process of each column that has times. One without a name must stay empty."""
        header, words = self._layout.header, self._layout.words
        labels = {column for column, word in enumerate(words) if word in RUN_WORDS}
        first = next(self._layout.body(self._text), header).cells[0]
        if not (labels and words[0] and cells.is_time(first)):
            labels.add(0)
        found: dict[int, int | None] = {}
        for column, name in enumerate(header.cells):
            if column not in labels:
                if cells.key(name) in self._by_key:
                    raise CopeError(f"{self._place(header, column)}: this process comes twice")
                found[column] = self._number(header, column)
        return found

    def _entries(self) -> Iterator[_Entry]:
        columns = self._columns
        for row in self._layout.body(self._text):
            run: str | int = _cell(row, columns.get("run")) if columns else row.line
            if (label := row.cells[0]).lower() in _SUMMARIES and columns.get("process") != 0:
                warnings.warn(f"line {row.line}: {quote(label)} is no run; skipped", stacklevel=2)
                continue
            if columns:
                processes = {columns["time"]: self._number(row, columns["process"])}
            else:
                processes = self._processes
            for column, process in processes.items():
                if column >= len(row.cells):
                    break
                if cells.is_missing(row.cells[column]):
                    continue
                if process is None:
                    place = self._place(row, columns.get("process", column))
                    raise CopeError(f"{place}: a time has no process named for it")
                yield _Entry(row, process, run, column)

    def _number(self, row: Row, column: int) -> int | None:
        """Of the process that a cell names, in the order in which they first appear."""
        spelling = _cell(row, column)
        if spelling and spelling not in self._by_spelling:
            with located(self._place(row, column)):
                if _MISREAD_UTF8.search(spelling):
                    raise CopeError(f"{quote(spelling)} mixes encodings; save the file as UTF-8")
                name = values.label(spelling, "a process's name")
                number = self._by_key.setdefault(cells.key(name), len(self._names))
                if number == len(self._names):
                    self._names.append(name)
                    check_count(len(self._names), MAX_PROCESSES, "processes")
            self._by_spelling[spelling] = number
        return self._by_spelling.get(spelling)

    def _outcome(self, entry: _Entry) -> tuple[float, bool]:
        row, column = entry.row, entry.column
        try:
            time, finished = self._time(row.cells[column])
            if finished and "finished" in self._columns:
                column = self._columns["finished"]
                finished = cells.truth(_cell(row, column))
        except CopeError as error:
            raise CopeError(f"{self._place(row, column)}: {error}") from None
        return time, finished

    def _time(self, cell: str) -> tuple[float, bool]:
        if self._marks is None:
            try:
                return cells.read_time(cell, {})
            except cells.DoubtfulMarkError:
                times = (entry.row.cells[entry.column] for entry in self._entries())
                self._marks = cells.meaning_of_marks(times, self._layout.delimiter)
        return cells.read_time(cell, self._marks)

    def _refuse_repeats(self, runs: Runs, lines: "array[int]") -> None:
        pairs = runs.run.astype(np.int64) * len(runs.names) + runs.process
        order = np.argsort(pairs, kind="stable")
        repeats = np.flatnonzero((np.diff(pairs[order]) == 0) & (pairs[order][1:] >= 0))
        if len(repeats):
            first, again = order[repeats[0] : repeats[0] + 2]
            raise CopeError(
                f"{self._place(Row(lines[again], []), self._columns['run'])}: this run of "
                f"{quote(runs.names[runs.process[again]])} is also on line {lines[first]}"
            )

    def _without_unused(self, runs: Runs) -> Runs:
        used, process = np.unique(runs.process, return_inverse=True)
        for index in sorted(set(range(len(runs.names))) - set(used.tolist())):
            warnings.warn(f"{quote(runs.names[index])} has no runs; left out", stacklevel=2)
        return runs._replace(names=[runs.names[index] for index in used], process=process)

    def _place(self, row: Row, column: int) -> str:
        name = self._layout.header.cells[column]
        return f"line {row.line}, column {column + 1}" + f" ({quote(name)})" * bool(name)


def _cell(row: Row, column: int | None) -> str:
    return row.cells[column] if column is not None and column < len(row.cells) else ""
