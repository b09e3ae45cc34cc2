"""Rows of text under a header, which is what each format's reader makes of its file."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from cope_agents.portfolio.logs.words import key
from cope_gym.checks.errors import CopeError, quote

_SAMPLE = 1000
_UNIT = re.compile(r"[(\[]?(m?s|secs?|seconds|min)[)\]]?")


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
        keys, width = list(map(key, names)), len(names)
        named = next((column for column, name in enumerate(names) if name), 0)
        for line, cells in self.source():
            if line <= start or (start and line == start + 1 and _gives_units(cells)):
                continue
            if len(cells) > width:
                hint = "; is a decimal comma not in quotes?" * (self.delimiter == ",")
                raise CopeError(
                    f"{self.where(line)}, column {len(cells)}: the header on "
                    f"{self.where(start)} has only {width} columns{hint}"
                )
            if len(cells) < width:
                cells = cells + [""] * (width - len(cells))
            if cells[named] != names[named] or list(map(key, cells)) != keys:
                yield Row(line, cells)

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


def _gives_units(cells: list[str]) -> bool:
    """A run may be called s, and a dash may be an unsolved run, but not without a label."""
    filled = [cell for cell in cells if cell not in ("", "-", "[-]")]
    return all(map(_UNIT.fullmatch, filled)) and (
        not cells[0] or (len(filled) > 1 and "-" not in cells)
    )
