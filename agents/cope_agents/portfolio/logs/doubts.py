"""Signs that a table may mean something else than was read. Each gives the words of a warning."""

from collections.abc import Iterable

import numpy as np

from cope_agents.portfolio.logs.labels import likeness
from cope_agents.portfolio.logs.log import SOLVED
from cope_agents.portfolio.logs.sheet import Sheet
from cope_agents.portfolio.logs.words import is_blank, outcome_of_status, truth
from cope_gym.checks.errors import quote


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def summary_row(sheet: Sheet, line: int, label: str) -> str:
    return f"{sheet.where(line)}: {quote(label)} is no run; skipped"


def no_process(name: str, reason: str) -> str:
    return (
        f"the column {quote(name)} was taken for no process, by {reason}; if it is one, "
        f"give --keep {quote(name)}, and if not, --ignore"
    )


def look_alike(what: str, names: Iterable[str]) -> list[str]:
    seen: dict[str, str] = {}
    for name in names:
        if (first := seen.setdefault(likeness(name), name)) != name:
            return [f"{quote(first)} and {quote(name)} look alike, but were read as two {what}"]
    return []


def unread_statuses(sheet: Sheet, columns: list[int], wide: bool = False) -> list[str]:
    """For columns that were left out, but seem to tell how runs ended."""
    found = []
    for column in columns:
        cells = {cell for cell in sheet.sample(column) if not is_blank(cell)}
        # A wide table may say what is known of each problem: "sat", "unsat" or "unknown".
        said = {outcome_of_status(c) for c in cells if not (wide and c.lower() == "unknown")}
        flags = set(map(truth, cells)) == {True, False} and not wide
        if flags or said - {None, SOLVED}:
            advice = "write it in place of the time" if wide else "give --status-column"
            found.append(
                f"the column {quote(sheet.name(column))} was left out, but looks like a status; "
                f"if it is one, {advice}, and if not, give --ignore"
            )
    return found


def unread_problems(sheet: Sheet, columns: list[int], runs: int) -> list[str]:
    """For an unpaired table's column that was left out, but has a value for each of the `runs`."""
    seen: dict[int, set[str]] = {column: set() for column in columns if runs > 1}
    for _, cells in sheet.rows() if seen else ():
        for column, values in seen.items():
            if len(values) <= runs:
                values.add(cells[column])
    return [
        f"the column {quote(sheet.name(column))} was left out, so runs are not paired; if it names "
        "the problem, give --run-column, and if not, --ignore"
        for column, values in seen.items()
        if len(values) == runs
    ]


def odd_columns(names: list[str], times: np.ndarray, suspect: list[bool]) -> list[str]:
    """For a wide table's columns that may be no process. `times` is infinite unless solved."""
    found = []
    least = times.min(axis=1, keepdims=True)
    fastest = (times == least) & np.isfinite(least)
    alone = fastest & (fastest.sum(axis=1, keepdims=True) == 1)
    always = (times == least).all(axis=0)
    for column in np.flatnonzero(suspect):
        own, looks = times[:, column], None
        if len(own) >= 3 and np.isfinite(own).all():
            steps = np.diff(own)
            rising = len(own) >= 8 and (steps > 0).all() and not (own % 1).any()
            if rising or (np.diff(np.sort(own)) == 1).all():
                looks = "a counter"
            elif set(own) == {0, 1}:
                looks = "a flag"
            elif len(own) >= 10 and not steps.any():
                looks = "a setting"
        if len(own) >= 10 and always.sum() == 1 and always[column] and not alone[:, column].any():
            looks = "the best of the others"
        if looks:
            found.append(
                f"the column {quote(names[column])} looks like {looks}, but was read as a process; "
                f"give --ignore {quote(names[column])}, or --keep if it is one"
            )
    return found
