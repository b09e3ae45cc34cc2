"""Checks for signs that a table was misread. Most add a warning that names the options to use."""

import re

import numpy as np

from cope_agents.portfolio.logs.draft import LogDraft
from cope_agents.portfolio.logs.log import SOLVED, STOPPED
from cope_agents.portfolio.logs.options import option
from cope_agents.portfolio.logs.sheet import Column, factorize, find, first_rows, n_distinct
from cope_agents.portfolio.logs.tables.columns import role_of
from cope_agents.portfolio.logs.words import is_blank, key, outcome_of_status, truth, word
from cope_gym.checks.errors import CopeError, quote

_FEW = 10  # A column with up to this many distinct values may hold a setting or a status.
_MEASURE = re.compile(r"(?i)(?:(.+?)[\W_]+)?(mem(ory)?|cost|length|nodes|expansions|speedup|ratio)")


def of_spellings(draft: LogDraft) -> None:
    """Merge names that differ only in spelling, and warn of look-alikes that were kept apart.

    Problems that are spelled alike are kept apart if some process was run on both.
    """
    sheet, names = draft.sheet, draft.process.cells
    # This is how UTF-8 looks when it has been decoded as Latin-1.
    for name in filter(re.compile("Ã[\xa0-\xbf]").search, names):
        place = sheet.place(first_rows(draft.process.code)[names.index(name)], sheet("process")[0])
        raise CopeError(f"{place}: {quote(name)} mixes encodings; save the file as UTF-8")
    draft.process = process = draft.process.merged(key)
    problem, loosely = draft.problem, draft.problem.merged(_loose_key)
    pairs = (factorize(each.code, process.code).max() for each in (problem, loosely))
    if len(loosely.cells) < len(problem.cells) and len(set(pairs)) == 1:
        draft.problem = loosely
    for what, (cells, _) in ("processes", process), ("problems", draft.problem):
        seen: dict[str, str] = {}
        twins = [c for c in cells if seen.setdefault(_loose_key(c), c) != c]
        for cell in [cell for cell in twins if cell not in draft.reading.ignore][:1]:
            both = f"{quote(seen[_loose_key(cell)])} and {quote(cell)}"
            draft.reading.doubt(f"{both} look alike, but were read as two {what}")
    for column in (c for c in sheet("run") if c.sample[0] and "" in c.coded.cells):
        draft.reading.doubt(f"{quote(column.name)} has empty cells, not read as the name above")
    if len(names) > 1 and sheet("run") and len(draft.problem.cells) == len(sheet.lines):
        draft.reading.doubt("no two processes share a problem; name its column with --run-column")


def _loose_key(name: str) -> str:
    return "\t".join(key(part).rstrip(".") or part for part in name.split("\t"))


def of_columns_left_out(draft: LogDraft) -> None:
    """Warn of each unused column that looks like a status, a problem, a process or a limit."""
    sheet, runs = draft.sheet, np.bincount(draft.process.code).max()
    unpaired = not (sheet("run") or sheet.wide) and runs < len(sheet.lines)
    labels = sheet("process", "run") if sheet("repetition") and not sheet.wide else []
    longest = draft.time[draft.outcome == SOLVED].max(initial=0)
    for column in sheet(None, "domain", "cost"):
        cell, own = column.sample[0], len(set(column.sample))
        if _denies_a_solution(draft, column):
            role, may = "status", "looks like a status"
        elif unpaired and n_distinct(column) == runs > 1:
            role, may = "run", "may name the problem, without which runs are not paired"
        elif (
            labels and 1 < own <= _FEW and n_distinct(*labels, column) == n_distinct(*labels) * own
        ):
            role, may = "process", "may tell processes apart"
        elif own == 1 and cell.isdecimal() and 10 <= float(cell) <= longest <= 1.2 * float(cell):
            role, may = "", "looks like a time limit"
        else:
            continue
        names = [each.name for each in (*sheet(role), column)]
        way = option(f"{role}-column", *names) if role else option("cutoff", cell)
        said = f"the column {quote(column.name)} was left out, but {may}"
        draft.reading.doubt(said, way, option("ignore", column.name))


def _denies_a_solution(draft: LogDraft, column: Column) -> bool:
    """Whether an unused column suggests that some runs which count as solved were not."""
    sheet, stated, solved = draft.sheet, bool(draft.sheet("status")), draft.outcome == SOLVED
    if column.role != "cost" and len(set(column.sample)) > 100:
        return False
    cells, code = column.coded
    seen = {cells[k] for k in np.unique(code[solved])}
    if column.role == "cost":
        return not stated and len({cell[:1].isdigit() for cell in seen}) > 1
    said = {cell for cell in seen if not is_blank(cell)}
    problem = sheet.lines if sheet.wide else draft.problem.code
    if len(draft.process.cells) > 1 and factorize(problem, code).max() == factorize(problem).max():
        # The column is constant for each problem, so it describes the problem and not the run. A
        # value such as "unknown" or "false" then says nothing of the outcome.
        said = {cell for cell in said if "unknown" not in word(cell)}
    elif set(map(truth, said)) == {True, False}:
        return True
    elif not stated:
        # It is suspicious if every run is solved while a column with few values varies within a
        # process.
        own = factorize(draft.process.code, code).max() >= len(draft.process.cells)
        coded = solved.all() and own and len(cells) <= min(_FEW, len(code) / 3)
        if coded or (said and role_of(column.name) == "status"):
            return True
    outcomes = {outcome_of_status(cell) for cell in said if cell != "-" or not stated}
    return bool(outcomes - {None, SOLVED})


def of_wide_columns(draft: LogDraft) -> None:
    """Warn of each column of a wide table that was read as a process but does not look like one.

    Such a column is named like another measure, is the minimum of the other columns, is constant or
    a flag, or has only whole numbers like a counter.
    """
    names = draft.process.cells
    if not draft.sheet.wide or draft.sheet("time")[0].name:
        return
    if len(names) > max(_FEW, 2 * len(draft.time) / len(names)):
        draft.reading.doubt("each column was read as a process; if they are problems, transpose it")
    times = np.where(draft.outcome == SOLVED, draft.time, np.inf).reshape(len(names), -1)
    least, fractions = times.min(axis=0), (times[np.isfinite(times)] % 1).any()
    for place, (name, own) in enumerate(zip(names, times, strict=True)):
        of = _MEASURE.fullmatch(name)
        looks: object = of and of[1] in (None, *names) and "another measure than time"
        steps = np.diff(own.clip(max=1e300))
        if len(own) >= 10 and (own == least).all():
            others = np.delete(times, place, axis=0)
            covered = (own == others.min(axis=0, initial=np.inf)).all()
            looks = covered and (own != others).any(axis=1).all() and "the best of the others"
        if len(own) >= 3 and np.isfinite(own).all():
            unlike_times = len(own) >= 8 and (fractions or (steps > 0).all())
            if set(own) == {0, 1} or (len(own) >= 10 and not steps.any()):
                looks = "a flag or a setting"
            elif not (own % 1).any() and (unlike_times or (np.diff(np.sort(own)) == 1).all()):
                looks = "a counter or a size"
        if looks and find(name, draft.reading.keep) is None:
            said = f"the column {quote(name)} looks like {looks}, but was read as a process"
            draft.reading.doubt(said, option("ignore", name), option("keep", name))


def of_hidden_limits(draft: LogDraft) -> None:
    """Warn if many solved runs have the same long time, which suggests an unstated time limit.

    If the evidence is strong, those runs are also changed to stopped. Many times of 0, which may
    stand for failures, get a warning too.
    """
    times, counts = np.unique(draft.time[draft.outcome == SOLVED], return_counts=True)
    if len(times) < 2:
        return
    total, usual, means = counts.sum(), np.median(counts), draft.reading.means
    zeros = not times[0] and counts[0] >= 3 and not draft.sheet("status") and "0" not in means
    if zeros and times[1] > 10 * np.diff(times).min():
        said = f"{counts[0]:,} times are 0, far below the rest, and count as solved"
        draft.reading.doubt(said, "--means 0=failed", "--means 0=solved")
    sure = counts >= max(10 * usual, total / 200)
    sure &= len(times) >= 20 and not draft.sheet("status")
    # The longest time may be a penalty such as PAR10, so shorter candidates are tried too.
    tops = [*times[1:][-2:][sure[1:][-2:]], *times[:-3:-1], *times[times <= 0.6 * times[-1]][-1:]]
    for top in (top for top in tops if means.get(word(f"{top:.15g}")) != SOLVED):
        # A limit is seldom met exactly: runs are stopped a little after it.
        near = (times >= 0.99 * top) & (times <= top)
        below, count = counts[(times >= 0.9 * top) & (times < 0.99 * top)].sum(), counts[near].sum()
        least = 2 if top % 10 == 0 and total <= 20 else max(3, total / 100)
        if top >= times[-2] and sure[times == top].all():
            draft.outcome[stopped := (draft.outcome == SOLVED) & (draft.time >= top)] = STOPPED
            limit, said = top, f"{stopped.sum():,} times are exactly {top:.15g} or more"
            said += ", and count as stopped"
        elif count >= least and count > max(2 * below, usual) and times[0] < 0.9 * top:
            said, limit = f"{count:,} solved runs took {top:.15g}, or nearly", times[near][0]
        else:
            continue
        ways = option("cutoff", limit), option("means", f"{top:.15g}=solved")
        return draft.reading.doubt(f"{said}: that looks like a time limit", *ways)
