"""A wide table: a row for each run, and a column for each process."""

import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cope_agents.portfolio.logs import doubts
from cope_agents.portfolio.logs.cells import TimeReader, is_number, is_time
from cope_agents.portfolio.logs.columns import (
    STATUS_ROLES,
    Roles,
    is_summary,
    named,
    plain,
    role_of,
)
from cope_agents.portfolio.logs.labels import Names, label, problem_columns
from cope_agents.portfolio.logs.limits import apply_limits, mark_limit
from cope_agents.portfolio.logs.log import SOLVED, Entries, Log
from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.sheet import Sheet
from cope_agents.portfolio.logs.words import is_blank, word
from cope_gym.checks.errors import CopeError, located, quote

_WITH_A_UNIT = re.compile(r"[\d.,:]+ ?[a-zµ]{0,7}")
_ANOTHER_ID = re.compile(r".*[ _.](id|no|nr|number|index)", re.IGNORECASE)


def read_wide(path: Path, sheet: Sheet, reading: Reading) -> Log:
    roles = Roles(sheet.header.cells, reading)
    _refuse_half_long(sheet, roles, reading)
    mark_limit(sheet, roles, [])
    found = _sort_columns(sheet, roles, reading)
    if not (columns := roles("kept")):
        if not sheet.sample(0):
            raise sheet.no_runs()
        raise CopeError("no column holds times; if one does, name it with --keep")
    names = Names()
    for number, column in enumerate(columns):
        with located(sheet.place(sheet.header.line, column)):
            if names.number(sheet.header.cells[column]) < number:
                raise CopeError("this process comes twice")
    naming = problem_columns(roles)
    times, outcomes, spelled = _scan(sheet, roles, naming, reading, found)
    numbers: dict[str | int, int] = {}
    problem = np.array([numbers.setdefault(x or k, len(numbers)) for k, x in enumerate(spelled)])
    used = {"run": naming, "repetition": [k for k in roles("run", "repetition") if k not in naming]}
    cutoff = None
    for column in mark_limit(sheet, roles, columns):
        limits = [row[column] for _, row in sheet.rows() if not _summary(row)]
        cells, code = np.unique(np.array(limits, object), return_inverse=True)
        code = np.broadcast_to(code[:, None], times.shape)
        if cutoff := apply_limits(sheet, reading, cells.tolist(), code, times, outcomes):
            used["cutoff"] = [column]
    left_out = sorted(set(range(len(roles.of))).difference(columns, *used.values()))
    unknown = [column for column in left_out if roles.of[column] in (None, *STATUS_ROLES)]
    found += doubts.unread_statuses(sheet, unknown, wide=True)
    repeated = len(numbers) < len(problem) and not used["repetition"]
    if unknown and (len(columns) == 1 or repeated or "time" in map(role_of, names.names)):
        found.append(
            f"the column {quote(sheet.name(unknown[0]))} was left out; if it names the processes, "
            "give --process-column and --time-column"
        )
    kept = {plain(name) for name in reading.keep}
    solved = np.where(outcomes == SOLVED, times, np.inf)
    found += doubts.odd_columns(names.names, solved, [plain(n) not in kept for n in names.names])
    run, process = np.indices(times.shape).reshape(2, -1)
    return Log(
        path,
        sheet.kind,
        tuple(names.names),
        Entries(run, process, times.ravel(), outcomes.ravel()),
        problem,
        cutoff=cutoff,
        columns={role: " + ".join(map(sheet.name, each)) for role, each in used.items() if each},
        left_out=tuple(map(sheet.name, left_out)),
        doubts=tuple(found),
    )


def _refuse_half_long(sheet: Sheet, roles: Roles, reading: Reading) -> None:
    """Half of a long table's header must not pass for the names of processes."""
    for column in roles("process", "time", "yes"):
        name, role = sheet.header.cells[column], roles.of[column]
        timed = any(map(is_time, sheet.sample(column)))
        if role == "time" and column == 0 and not timed:  # The corner names what the table shows.
            roles.of[column] = "run"
            continue
        certain = role in named(reading) or plain(name) in ("process", "time", "finished")
        if role == "process":  # A solver may well be called `solver1`, or `heuristic`.
            certain |= not timed
        elif role == "time":
            others = (k for k in roles(None, "time") if k not in (0, column))
            certain |= not any(is_time(cell) for k in others for cell in sheet.sample(k))
        if certain:
            raise CopeError(
                f"{sheet.where(sheet.header.line)}, column {column + 1}: {quote(name)} belongs to "
                "a long table, which needs both a column of processes and a column of times; name "
                "them with --process-column and --time-column"
                + "; or, if the other columns are problems, transpose it"
                * (column == 0)
            )


def _sort_columns(sheet: Sheet, roles: Roles, reading: Reading) -> list[str]:
    """Give each process's column the role "kept". Returns what is doubtful."""
    found: list[str] = []
    first = True
    for column, name in enumerate(sheet.header.cells):
        role, sample = roles.of[column], sheet.sample(column)
        cells = [cell for cell in sample if not is_blank(cell)]
        timed = [is_time(cell) or word(cell) in reading.means for cell in cells]
        counts = all(map(str.isdecimal, cells)) and len(set(cells)) == len(sample)
        surely = first or len(name) > 2  # A process may be called x.
        if role == "index" and (counts or not cells) and (surely or _counts_up(cells)):
            continue
        labels_runs, first = first, False
        if role == "index" and labels_runs:
            roles.of[column] = "run"
        elif role == "index" and not name:
            line = next((line for line, row in sheet.rows() if is_time(row[column])), None)
            if line is not None:
                raise CopeError(f"{sheet.place(line, column)}: a time has no process named for it")
        elif role in ("index", "process", "time") or (role is None and not labels_runs):
            roles.of[column] = None
            if _ANOTHER_ID.fullmatch(name) and all(map(str.isdecimal, cells)):
                roles.of[column] = "run"
            elif _holds_times(cells, timed):
                roles.of[column] = "kept"
        elif role is None:
            roles.of[column] = _first_column(name, sample, cells, timed, roles, found)
        elif role not in ("kept", "ignored", "limit"):
            counting = role not in ("other", *STATUS_ROLES)  # Whole numbers may well name runs.
            if any(is_number(cell) and not (counting and word(cell).isalnum()) for cell in cells):
                found.append(doubts.no_process(name, "its name"))
    return found


def _counts_up(numbers: list[str]) -> bool:
    return len(numbers) > 1 and bool((np.diff(list(map(float, numbers))) == 1).all())


def _holds_times(cells: list[str], timed: list[bool]) -> bool:
    """Or was meant to, so that its other cells are refused rather than passed over."""
    return all(timed) or any(is_number(c) or _WITH_A_UNIT.fullmatch(c.lower()) for c in cells)


def _first_column(
    name: str,
    sample: list[str],
    cells: list[str],
    timed: list[bool],
    roles: Roles,
    found: list[str],
) -> str:
    """The role of a first column with an unknown name. It names the runs, unless it has times."""
    if not cells or 2 * sum(timed) <= len(cells):
        if any(is_number(cell) and not cell.isalnum() for cell in cells):
            found.append(doubts.no_process(name, "its place and its words"))
        return "domain" if roles("problem", "run") else "run" if cells else "kept"
    if roles("problem", "run") or len(cells) < len(sample):
        return "kept"
    whole = [word(cell) for cell, time in zip(cells, timed, strict=True) if time]
    if not all(map(str.isdecimal, whole)):
        return "kept"
    if len(whole) > 1 and not _counts_up(whole) and not _ANOTHER_ID.fullmatch(name):
        found.append(doubts.no_process(name, "its place and its whole numbers"))
    return "run"


def _summary(row: list[str]) -> str:
    """The label of a row such as "Total"."""
    return first if is_summary(first := next(filter(None, row), "")) else ""


def _scan(
    sheet: Sheet, roles: Roles, naming: list[int], reading: Reading, found: list[str]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The times and outcomes, as [run, process], and each run's label."""
    columns = roles("kept")

    def cells() -> Iterator[str]:
        return (row[column] for _, row in sheet.rows() for column in columns)

    read = TimeReader(cells, sheet.delimiter, reading.decimal, reading.means).read
    times, outcomes, labels = array("d"), array("b"), []
    for line, row in sheet.rows():
        if first := _summary(row):
            found.append(doubts.summary_row(sheet, line, first))
            continue
        for column in columns:
            try:
                time, outcome = read(row[column])
            except CopeError as error:
                raise CopeError(f"{sheet.place(line, column)}: {error}") from None
            times.append(time)
            outcomes.append(outcome)
        labels.append(label([row[column] for column in naming]))
    if not labels:
        raise sheet.no_runs()
    return np.reshape(times, (len(labels), -1)), np.reshape(outcomes, (len(labels), -1)), labels
