"""The names of processes and problems."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from cope_agents.portfolio.logs.columns import Roles
from cope_agents.portfolio.logs.words import key
from cope_gym.checks import values
from cope_gym.checks.errors import CopeError, quote
from cope_gym.checks.limits import MAX_PROCESSES, check_count

_MISREAD_UTF8 = re.compile("Ã[\xa0-\xbf]")  # It would split one process's runs between two names.


class Names:
    """Numbers processes in the order in which they first appear, however they are spelled."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._by_key: dict[str, int] = {}

    def number(self, spelling: str) -> int:
        if _MISREAD_UTF8.search(spelling):
            raise CopeError(f"{quote(spelling)} mixes encodings; save the file as UTF-8")
        name = values.label(spelling, "a process's name")
        number = self._by_key.setdefault(key(name), len(self.names))
        if number == len(self.names):
            self.names.append(name)
            check_count(len(self.names), MAX_PROCESSES, "processes")
        return number


def problem_columns(roles: Roles) -> list[int]:
    """Beside a task's name, `run` counts its repetitions. A domain alone names no problem."""
    naming = roles("problem") or roles("run")
    return sorted([*roles("domain"), *naming]) if naming else []


def label(cells: Sequence[str]) -> str:
    """A problem's name, which is empty if all of its cells are."""
    return unicodedata.normalize("NFC", "\t".join(cells)) if any(cells) else ""


def likeness(name: str) -> str:
    """The same for names that may be one, typed in two ways."""
    return "\t".join(key(part).rstrip(".") or part for part in name.split("\t"))


def numbered(*columns: np.ndarray) -> np.ndarray:
    """A number for each different row of `columns`, from 0 in the order of first appearance."""
    code = np.zeros(1, np.int64)
    for column in (each.astype(np.int64) for each in columns):
        spread = code * (int(column.max() - column.min()) + 1) + column
        _, first, code = np.unique(spread, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[code]


def occurrence(code: np.ndarray) -> np.ndarray:
    """For each entry, how many earlier ones are equal to it."""
    order = np.argsort(code, kind="stable")
    counts = np.empty(len(code), np.int64)
    counts[order] = np.arange(len(code)) - np.searchsorted(code[order], code[order])
    return counts
