"""Finding a table in a text: its delimiter, its header, and its rows."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any, NamedTuple

from cope_agents.logs.cells import is_missing, is_time, key
from cope_gym.checks.errors import CopeError, quote

_DELIMITERS = "\t;,|"  # A tie goes to the earlier one, since a comma may be part of a number.
_SAMPLE_ROWS = 100
_MAX_LINE = 2**22
RUN_WORDS = ("run", "task", "problem", "instance", "filename", "seed", "id")
_LONG_WORDS = ("process", "time", "finished")


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed, and without the empty ones at the end


class Layout(NamedTuple):
    delimiter: str
    header: Row

    @property
    def words(self) -> list[str]:
        return _words(self.header)

    @property
    def is_long(self) -> bool:
        return _is_long(self.header)

    def body(self, text: str) -> Iterator[Row]:
        """The rows below the header, which joined logs may repeat."""
        first, words = self.header.cells[:1], self.words
        for row in _rows(text, self.delimiter):
            if row.line <= self.header.line or (row.cells[:1] == first and _words(row) == words):
                continue
            if len(row.cells) > len(words):
                hint = "; is a decimal comma not in quotes?" * (self.delimiter == ",")
                raise CopeError(
                    f"line {row.line}, column {len(row.cells)}: the header on line "
                    f"{self.header.line} has only {len(words)} columns{hint}"
                )
            yield row


def find_layout(text: str) -> Layout:
    found, errors = [], []
    for delimiter in _DELIMITERS:
        try:
            sample = list(islice(_rows(text, delimiter), _SAMPLE_ROWS))
        except CopeError as error:
            errors.append(error)
            continue
        rows = [row for row in sample if len(row.cells) > 1]
        if header := next(filter(_is_long, rows), None):
            return Layout(delimiter, header)
        clean = sum(all(is_time(c) or is_missing(c) for c in row.cells[1:]) for row in rows)
        if rows:
            found.append(((clean, len(rows)), delimiter, rows))
    if errors and not any(clean for (clean, _), _, _ in found):
        raise errors[0]
    if not found:
        raise CopeError("found no table with commas, semicolons or tabs between its columns")
    _, delimiter, rows = max(found, key=lambda each: each[0])
    return Layout(delimiter, _wide_header(rows))


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty."""
    dialect: dict[str, Any] = {"delimiter": delimiter, "skipinitialspace": True}
    own: list[str] = []  # the lines of the row being read

    def lines() -> Iterator[str]:
        for match in re.finditer(r"(?m)^.*", text):
            if match.end() - match.start() > _MAX_LINE:
                raise csv.Error(f"longer than the limit of {_MAX_LINE:,} characters")
            own.append(match[0] + "\n")
            yield own[-1]

    line = 1
    try:
        for raw in csv.reader(lines(), **dialect):
            if len(own) > 1 or (raw and raw[-1].endswith("\n")):
                try:  # A quote that is left open would swallow the rows after it.
                    list(csv.reader(own, strict=True, **dialect))
                except csv.Error:
                    column = next(k for k, cell in enumerate(raw, 1) if "\n" in cell)
                    raise CopeError(
                        f"line {line}, column {column}: a quote is not closed"
                    ) from None
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line += len(own)
            own.clear()
    except csv.Error as error:
        raise CopeError(f"line {line}: {error}" + "; is a quote open?" * (len(own) > 1)) from None


def _words(row: Row) -> list[str]:
    """A header's cells as keywords: `Time (s)` is `time`."""
    return [re.sub(r"^#|(?<=^time)[(\[]\w*[)\]]$", "", key(cell)) for cell in row.cells]


def _is_long(row: Row) -> bool:
    return {"process", "time"} <= set(_words(row))


def _names_runs(row: Row) -> bool:
    return key(row.cells[0]) in RUN_WORDS


def _is_run(row: Row) -> bool:
    filled = [cell for cell in row.cells[1:] if not is_missing(cell)]
    return not _names_runs(row) and 2 * sum(map(is_time, filled)) >= len(filled)


def _wide_header(rows: list[Row]) -> Row:
    """The first row, unless a later one shows it to be a title. No run may pass for a title."""
    header = rows[0]
    for before, row in pairwise(rows):
        set_apart = row.line > before.line + 1 and len(row.cells) == len(header.cells)
        if _names_runs(header) or (_is_run(row) and not _is_run(header)):
            break
        wider = len(row.cells) > len(header.cells)
        if not _is_run(row) and (_names_runs(row) or set_apart or wider):
            header = row
    if _is_run(header):
        raise CopeError(
            f"line {header.line} holds times, but no header comes before it; "
            "add one, with 'run' and then the name of each process"
        )
    return _checked(header)


def _checked(header: Row) -> Row:
    """Half of a long table's header must not pass for the names of processes."""
    for column, word in enumerate(_words(header)):
        if word in _LONG_WORDS:
            raise CopeError(
                f"line {header.line}, column {column + 1}: {quote(header.cells[column])} belongs "
                "to a long table, which needs both of the columns 'process' and 'time'"
            )
    return header
