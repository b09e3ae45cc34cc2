"""The cells of a table of runs: times and truth values, as people write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from cope_gym.checks.errors import CopeError, quote

_STOPPED = """timeout timedout t/o inf +inf infinity ∞ never stopped unsolved dnf fail failed
    memout oom outofmemory"""
_STOPS = frozenset(_STOPPED.split())
_MISSING = frozenset(("", "na", "n/a", "#n/a", "null"))
_TRUTH = dict.fromkeys("true t yes y 1 1.0 1,0 wahr vrai".split(), True)  # noqa: SIM905
_TRUTH |= dict.fromkeys("false f no n 0 0.0 0,0 falsch faux".split(), False)  # noqa: SIM905

_PLAIN = re.compile(r"(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?")
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")  # 1,234: a decimal, or a thousand?
_GROUPED = re.compile(r"([1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")
_LONGEST = 100
_MARK_NAMES = {".": "point", ",": "comma"}


def key(text: str) -> str:
    """The same for words that differ in letter case and spacing."""
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())


def _tidy(cell: str) -> str:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
    return text.lower().removeprefix(">=").lstrip("+>≥ ")


def _is_stop(cell: str) -> bool:
    return key(cell).replace("-", "").replace("_", "") in _STOPS and cell[0] != "-"


def is_missing(cell: str) -> bool:
    return len(cell) <= 4 and cell.lower() in _MISSING


def is_time(cell: str) -> bool:
    text = _tidy(cell).removeprefix("-")
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text)) or _is_stop(cell)


def truth(cell: str) -> bool:
    if (found := _TRUTH.get(cell.lower())) is None:
        raise CopeError(f"must be true or false, not {quote(cell) if cell else 'empty'}")
    return found


def meaning_of_marks(cells: Iterable[str], delimiter: str) -> dict[str, bool]:
    """For each of `.` and `,` that a table leaves in no doubt, whether it is the decimal mark."""
    decimal: set[str] = set()
    grouping: set[str] = set()
    for text in map(_tidy, cells):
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


class DoubtfulMarkError(CopeError):
    """A number such as 1,234, which only the rest of the table can explain."""


def read_time(cell: str, marks: dict[str, bool]) -> tuple[float, bool]:
    """A cell's time, and whether the run finished. A run stopped at no stated time has infinity."""
    text = _tidy(cell) if len(cell) <= _LONGEST else ""
    if either := _EITHER.fullmatch(text):
        mark = either[1]
        if mark not in marks:
            raise DoubtfulMarkError(
                f"the {_MARK_NAMES[mark]} in {quote(cell)} could mark decimals or thousands; "
                "say which the decimal mark is, with --decimal point or --decimal comma"
            )
        time = float(text.replace(mark, "." if marks[mark] else ""))
    elif _PLAIN.fullmatch(text):
        time = float(text.replace(",", "."))
    elif grouped := _GROUPED.fullmatch(text):
        time = float(f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or 0}")
    elif _is_stop(cell):
        time = math.inf
    elif text.startswith("-") and is_time(cell):
        raise CopeError(f"a time cannot be negative, as {quote(cell)} is")
    else:
        raise CopeError(
            f"{quote(cell)} is no time; write a number, 'timeout' for a run that was stopped, "
            "or nothing for a run that was not made"
        )
    return time, time < math.inf and cell[0] not in ">≥"
