"""Times, as people write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping

from cope_agents.portfolio.logs.log import MISSING, SOLVED, STOPPED
from cope_agents.portfolio.logs.words import is_blank, outcome_of_time, word
from cope_gym.checks.errors import CopeError, quote

_PLAIN = re.compile(r"(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?")
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")  # 1,234: a decimal, or a thousand?
_GROUPED = re.compile(r"([1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_SECONDS = re.compile(r"(?<=\d) ?s(ecs?|econds?)?$")
_LONGEST = 100
_MARK_NAMES = {".": "point", ",": "comma"}


class Number(str):
    """A cell that its file holds as a number, so that its point is no matter of spelling."""


def as_cell(value: object) -> str:
    """For formats whose values have types."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Number(repr(value).removesuffix(".0"))
    return "" if value is None else str(value).strip()


def _tidy(cell: str) -> str:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
    return _SECONDS.sub("", text.lower().removeprefix(">=").lstrip("+>≥ "))


def is_number(cell: str) -> bool:
    text = _tidy(cell).removeprefix("-") if len(cell) <= _LONGEST else ""
    return any(pattern.fullmatch(text) for pattern in (_PLAIN, _GROUPED, _CLOCK))


def is_time(cell: str) -> bool:
    """A number, or a word that stands in place of one."""
    return is_number(cell) or outcome_of_time(cell) is not None


def _meaning_of_marks(cells: Iterable[str], delimiter: str) -> dict[str, bool]:
    """For each of `.` and `,` that a table leaves in no doubt, whether it is the decimal mark."""
    decimal: set[str] = set()
    grouping: set[str] = set()
    for text in (_tidy(cell) for cell in cells if not isinstance(cell, Number)):
        if len(text) > _LONGEST or _EITHER.fullmatch(text):
            continue
        if plain := _PLAIN.fullmatch(text):
            decimal.update(mark for mark in ".," if mark in plain[1])
        elif grouped := _GROUPED.fullmatch(text):
            grouping.add(grouped[2])
            decimal.update(grouped[3] or "")
    if not decimal:
        decimal = {"," if delimiter == ";" else "."}
    return {mark: mark in decimal for mark in decimal ^ grouping}


class TimeReader:
    """Reads one table's times. Only all of its `cells` can explain a number such as 1,234."""

    def __init__(
        self,
        cells: Callable[[], Iterable[str]],
        delimiter: str,
        decimal: str | None,
        meanings: Mapping[str, int],
    ) -> None:
        self._cells, self._delimiter, self._meanings = cells, delimiter, meanings
        self._marks = {".": decimal == "point", ",": decimal == "comma"} if decimal else None

    def read(self, cell: str) -> tuple[float, int]:
        """A cell's time and outcome. The time is infinite if none is stated."""
        if self._meanings and (meant := self._meanings.get(word(cell), SOLVED)) != SOLVED:
            return math.inf, MISSING if is_blank(cell) else meant
        if (time := self._number(cell)) is not None:
            return time, SOLVED if time < math.inf and cell[0] not in ">≥" else STOPPED
        if is_blank(cell):
            return math.inf, MISSING
        if (outcome := outcome_of_time(cell)) is not None:
            return math.inf, outcome
        if is_number(cell):
            raise CopeError(
                f"a time cannot be negative, as {quote(cell)} is; if it marks a run that failed, "
                f"say so with --means={cell}=failed"
            )
        raise CopeError(
            f"{quote(cell)} is no time; write a number, 'timeout' for a run that was stopped, "
            "'crash' for one that failed, or nothing for one that was not made; or say what it "
            "means, with --means WORD=stopped or WORD=failed"
        )

    def _number(self, cell: str) -> float | None:
        if len(cell) > _LONGEST:
            return None
        if cell.replace(".", "", 1).isdecimal() and (cell[-4:-3] != "." or type(cell) is Number):
            return float(cell)  # Most cells end here.
        text = _tidy(cell)
        if either := _EITHER.fullmatch(text):
            return float(text.replace(either[1], "." if self._is_decimal(either[1], cell) else ""))
        if _PLAIN.fullmatch(text):
            return float(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or 0}")
        if clock := _CLOCK.fullmatch(text):
            days, hours, minutes, seconds = (float(n.replace(",", ".")) for n in clock.groups("0"))
            return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
        return None

    def _is_decimal(self, mark: str, cell: str) -> bool:
        if self._marks is None:
            self._marks = _meaning_of_marks(self._cells(), self._delimiter)
        if mark not in self._marks:
            raise CopeError(
                f"the {_MARK_NAMES[mark]} in {quote(cell)} could mark decimals or thousands; "
                "say which the decimal mark is, with --decimal point or --decimal comma"
            )
        return self._marks[mark]
