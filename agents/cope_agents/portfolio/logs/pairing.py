"""Which rows of a long table belong to one run, and which runs to one problem."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cope_agents.portfolio.logs.columns import Roles, plain
from cope_agents.portfolio.logs.doubts import look_alike
from cope_agents.portfolio.logs.labels import label, likeness, numbered, occurrence, problem_columns
from cope_agents.portfolio.logs.sheet import Sheet
from cope_gym.checks.errors import CopeError, quote


class Column(NamedTuple):
    cells: list[str]  # the different ones
    code: np.ndarray  # [row]: a place in `cells`


class Runs(NamedTuple):
    run: np.ndarray  # [row]
    problem: np.ndarray  # [run]
    paired: bool
    labels: tuple[str, ...]
    columns: dict[str, list[int]]  # that were used, by role
    doubts: list[str]


def pair(
    sheet: Sheet,
    roles: Roles,
    columns: dict[int, Column],
    lines: np.ndarray,
    names: list[str],
    process: np.ndarray,
) -> Runs:
    # A column that differs in every row numbers the rows, and pairs nothing.
    counters = [
        k for k in roles("run", "problem") if len(columns[k].cells) == len(lines) > len(names) > 1
    ]
    if set(roles("problem")) <= set(counters):
        counters = [k for k in counters if roles.of[k] == "run"]
    naming = [k for k in problem_columns(roles) if k not in counters]
    naming = naming if set(naming) - set(roles("domain")) else []
    counting = [k for k in roles("repetition", "run") if k not in naming + counters]
    problem, labels, doubts = _problems([columns[k] for k in naming], process)
    attempt = occurrence(numbered(problem, process))
    run = numbered(problem, attempt)
    paired = sheet.paired and bool(naming)
    if not attempt.any():
        counting = [k for k in counting if len(columns[k].cells) == 1]
    elif counting:
        repetition = numbered(*(columns[k].code for k in counting))
        repeats = occurrence(numbered(problem, repetition, process))
        if repeats.any() and naming:
            raise _repeated(sheet, lines, names, process, numbered(problem, repetition), naming)
        # Where each process has seeds of its own, its k-th attempt goes with the others' k-th.
        by_name = numbered(problem, repetition)
        if not repeats.any() and 2 * by_name.max() + 2 <= len(lines):
            run, paired = by_name, sheet.paired
        elif not naming:
            counting = []
    elif naming and sheet.paired:
        refusal = _repeated(sheet, lines, names, process, problem, naming)
        if any(plain(sheet.name(k)) == "run" for k in naming):
            raise refusal
        doubts.append(f"{refusal}. For now, such rows count as repetitions")
    of_run = np.zeros(run.max() + 1, np.int64)
    of_run[run] = problem
    used = {"run": naming, "repetition": counting}
    if not naming:
        return Runs(run, np.arange(len(of_run)), paired or len(names) == 1, (), used, doubts)
    if len(names) > 1 and run.max() + 1 == len(lines):
        doubts.append(
            f"no two processes share a value of {' + '.join(map(quote, map(sheet.name, naming)))}; "
            "name the column of the problem with --run-column"
        )
    return Runs(run, of_run, paired, labels, used, doubts)


def _problems(
    columns: list[Column], process: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...], list[str]]:
    """Each row's problem, their labels, and doubts. A row that names none has one to itself."""
    if not columns:
        return np.zeros(len(process), np.int64), (), []
    kind = numbered(*(column.code for column in columns))
    firsts = np.unique(kind, return_index=True)[1]
    cells = ([column.cells[k] for k in column.code[firsts].tolist()] for column in columns)
    spelled = list(map(label, zip(*cells, strict=True)))

    def by(labels: Iterable[str]) -> np.ndarray:
        numbers = {"": -1}
        known = np.array([numbers.setdefault(each, len(numbers)) for each in labels])[kind]
        return numbered(np.where(known < 0, -1 - np.arange(len(kind)), known))

    # Labels that look alike are one, unless a process ran on both.
    problem, loosely, doubts = by(spelled), by(map(likeness, spelled)), []
    if loosely.max() < problem.max():
        if numbered(loosely, process).max() == numbered(problem, process).max():
            problem = loosely
        else:
            doubts = look_alike("problems", spelled)
    firsts = np.unique(problem, return_index=True)[1]
    return problem, tuple(spelled[k] for k in kind[firsts].tolist()), doubts


def _repeated(
    sheet: Sheet,
    lines: np.ndarray,
    names: list[str],
    process: np.ndarray,
    run: np.ndarray,
    naming: list[int],
) -> CopeError:
    entry = numbered(run, process)
    again = int(np.argmax(occurrence(entry) > 0))
    first = int(np.argmax(entry == entry[again]))
    return CopeError(
        f"{sheet.place(lines[again], naming[-1])}: this run of {quote(names[process[again]])} is "
        f"also on {sheet.where(lines[first])}; name a column that tells them apart, with "
        "--repetition-column or --process-column"
    )
