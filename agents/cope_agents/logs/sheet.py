"""Rows of text under a header, which is what each format's reader makes of its file."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from cope_agents.logs.words import key
from cope_gym.checks.errors import CopeError, quote

_SAMPLE = 1000


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed


@dataclass(frozen=True)
class Sheet:
    kind: str  # the format, as a person would name it
    header: Row
    source: Callable[[], Iterable[Row]]  # every row that is not empty, each time it is called
    delimiter: str = ""
    where: Callable[[int], str] = "line {}".format
    cutoff: float | None = None  # the log's own
    paired: bool = True  # False if the format says that they are not

    def rows(self) -> Iterator[Row]:
        """Those below the header, which joined logs may repeat. Each has a cell in every column."""
        start, names = self.header
        first, keys, width = key(names[-1]), list(map(key, names)), len(names)
        for row in self.source():
            line, cells = row
            if line <= start:
                continue
            if len(cells) > width:
                hint = "; is a decimal comma not in quotes?" * (self.delimiter == ",")
                raise CopeError(
                    f"{self.where(line)}, column {len(cells)}: the header on "
                    f"{self.where(start)} has only {width} columns{hint}"
                )
            if len(cells) < width:
                yield Row(line, cells + [""] * (width - len(cells)))
            elif cells[-1] not in (names[-1], first) or list(map(key, cells)) != keys:
                yield row

    @cached_property
    def _sample(self) -> list[Row]:
        return list(islice(self.rows(), _SAMPLE))

    def sample(self, column: int) -> list[str]:
        return [row.cells[column] for row in self._sample]

    def name(self, column: int) -> str:
        return self.header.cells[column] or f"column {column + 1}"

    def place(self, line: int, column: int) -> str:
        name = self.header.cells[column]
        if not self.header.line:  # The format has fields with names, not columns.
            return f"{self.where(line)}, {quote(name)}"
        return f"{self.where(line)}, column {column + 1}" + f" ({quote(name)})" * bool(name)

    def no_runs(self) -> CopeError:
        if not self.header.line:
            return CopeError("it holds no runs")
        return CopeError(f"no runs follow the header on {self.where(self.header.line)}")
