"""Reading a long table, which has a row for each time that a process was run.

Every table ends up here, since a wide one is reshaped first. This module chooses among the columns
that could hold the time, the limit, the labels and the status.
"""

import re
from collections.abc import Mapping

from cope_agents.portfolio.logs.draft import LogDraft, StatusRule
from cope_agents.portfolio.logs.log import FAILED, MISSING, SOLVED, STOPPED, UNSOLVED, Log
from cope_agents.portfolio.logs.options import ROLES, option
from cope_agents.portfolio.logs.sheet import Column, Sheet, n_distinct
from cope_agents.portfolio.logs.tables import columns, doubts
from cope_agents.portfolio.logs.tables.columns import kind_of, plain, role_of, unit_of
from cope_agents.portfolio.logs.tables.wide import NO_STATUS, make_long
from cope_agents.portfolio.logs.times import is_number, is_time
from cope_agents.portfolio.logs.words import UNKNOWN, is_blank, key, outcome_of_status, truth, word
from cope_gym.checks.errors import CopeError, quote

# This outcome is for a status cell that says nothing either way, such as false under `crashed`.
_NO_EVIDENCE = -3
# `timeout` exits with 124. The codes 10 and 20 mean an answer for SAT solvers and a failure for
# others, so the user must say which.
_EXIT_CODES = {"0": SOLVED, "124": STOPPED, "10": UNKNOWN, "20": UNKNOWN}
_ANSWER = re.compile(r"s?(sat|unsat|true|false)(?:isfiable)?\b")


def read_fields(sheet: Sheet, rule: StatusRule, late: bool = False) -> Log:
    """Read a sheet whose format has already assigned the roles. `late` is as in `LogDraft`.

    If the user names a status column, it is read by the rule for plain tables in place of `rule`.
    """
    sheet.apply_column_options()
    rule = _status_rule(sheet) if "status" in sheet.reading.columns else rule
    return LogDraft(sheet, rule, 1, late).log()


def read_table(sheet: Sheet) -> Log:
    """Read a plain table, long or wide, whose columns' roles must be inferred."""
    columns.guess_roles(sheet.columns)
    if not columns.is_long(sheet.names, sheet.reading):
        make_long(sheet)
    seen: dict[str, Column] = {}
    for column in sheet(*ROLES, "problem", "id", "domain"):
        if column.name and seen.setdefault(key(column.name), column) is not column:
            raise CopeError(f"{sheet.header}, {column.places[0]}: this column comes twice")
    sheet.apply_column_options()
    _choose_time(sheet)
    _choose_labels(sheet)
    draft = LogDraft(sheet, _status_rule(sheet), _choose_limit(sheet))
    doubts.of_spellings(draft)
    doubts.of_columns_left_out(draft)
    doubts.of_wide_columns(draft)
    doubts.of_hidden_limits(draft)
    return draft.log()


def _assign_only(sheet: Sheet, role: str, chosen: list[Column]) -> None:
    """Give `role` to the `chosen` columns, and take it from all others."""
    for column in {*sheet(role), *chosen}:
        column.role = role if column in chosen else "other"


def _choose_time(sheet: Sheet) -> None:
    """Keep one column of times: the one named `time`, or else the first. Warn of the others."""
    candidates = [c for c in sheet("time", None) if c.role or plain(c.name).endswith("time")]
    candidates = [column for column in candidates if any(map(is_time, column.sample))]
    timed = [column for column in candidates if column.role] or sheet("time")
    _assign_only(sheet, "time", sorted(timed, key=lambda column: plain(column.name) != "time")[:1])
    for chosen in sheet("time") if "time" not in sheet.reading.columns else ():
        candidates = timed if plain(chosen.name) == "time" else candidates
        sheet.reading.chose_time(chosen.name, [column.name for column in candidates])


def _choose_limit(sheet: Sheet) -> float:
    """Keep at most one column of time limits. Returns the factor to the unit of the times."""
    _assign_only(sheet, "cutoff", sheet("cutoff")[:1])
    for column, time in zip(sheet("cutoff"), sheet("time"), strict=False):
        own, theirs = unit_of(column), unit_of(time)
        numbers = all(is_time(cell) or is_blank(cell) for cell in column.coded.cells)
        if numbers and ((own and theirs) or (own or 1) == (theirs or 1)):
            return (own or 1) / (theirs or 1)
        column.role = "ignored"
        if sheet.reading.cutoff is None:
            said = f"the column {quote(column.name)} may not be in the times' unit; give --cutoff"
            sheet.reading.doubt(said)
    return 1


def _choose_labels(sheet: Sheet) -> None:
    """Choose the columns that name the process, the problem and the repetition."""
    given, rows = sheet.reading.columns, len(sheet.lines)
    exact = [column for column in sheet("process") if plain(column.name) == "process"]
    _assign_only(sheet, "process", exact if exact and "process" not in given else sheet("process"))
    # A column with a different value in every row is a row number, and cannot match up processes.
    several = sheet("process") and rows > n_distinct(*sheet("process")) > 1
    pairing = [c for c in sheet("id", "problem") if not (several and n_distinct(c) == rows)]
    ids, problems = ([c for c in pairing if c.role == role] for role in ("id", "problem"))
    naming = sheet("run") or problems or sheet("problem") or ids
    # If another column names the problem, a column such as `run` counts its repetitions. A domain
    # is part of a problem's name, but is no name by itself.
    _assign_only(sheet, "repetition", sheet("repetition") + ids)
    _assign_only(sheet, "run", naming + sheet("domain") if naming else [])
    for role in (role for role in ("process", "run") if role not in given and not sheet.wide):
        for column in sheet(role)[::-1]:
            _drop_if_needless(sheet, column, role)


def _drop_if_needless(sheet: Sheet, column: Column, role: str) -> None:
    """Take `column` out of a name made of several columns, if the rest tell the rows apart."""
    own, labels = sheet(role), sheet("process", "run", "repetition")
    rest = [each for each in own if each is not column]
    other_labels = [each for each in labels if each is not column]
    if not rest or n_distinct(*labels) > n_distinct(*other_labels):
        return
    if n_distinct(*own) > n_distinct(*rest):
        column.role = "ignored"
        ways = (option(f"{role}-column", *(each.name for each in way)) for way in (rest, own))
        sheet.reading.doubt(f"{quote(column.name)} was taken for no part of the {role}", *ways)
    elif role == "process" and column is not own[0]:
        column.role = "ignored"  # It follows from the others, so it would only lengthen the name.


def _status_rule(sheet: Sheet) -> StatusRule:
    """Choose the status columns of a plain table, and return the rule that combines them.

    A run is solved only if no column says otherwise, and no two columns give opposite answers, such
    as `sat` and `unsat`.
    """
    reading, given = sheet.reading, "status" in sheet.reading.columns
    informative = [column for column in sheet("status") if given or kind_of(column.name) != "code"]
    # Exit codes are used only if there is no other status.
    _assign_only(sheet, "status", informative or sheet("status"))
    # A column is dropped if its cells are not statuses, unless its name leaves no doubt.
    for column in sheet("status"):
        cells = [cell for cell in column.coded.cells if not is_blank(cell) and cell != NO_STATUS]
        said = {_cell_outcome(column.name, cell, reading.means) for cell in cells}
        measured = any(is_number(cell) and "." in word(cell) for cell in cells)
        known = (said - {UNKNOWN, _NO_EVIDENCE} or said == {_NO_EVIDENCE}) and not measured
        certain = given or plain(column.name) in ("status", "runstatus")
        if not (known or (said and certain) or plain(column.name) == "finished"):
            column.role = None
    kind = {column.name: kind_of(column.name) for column in sheet("status")}
    worded = (c.coded.cells for c in sheet("status") if kind[c.name] == "status")
    if any(_ANSWER.match(word(cell)) for cells in worded for cell in cells):
        _assign_only(sheet, "status", sheet("status", "expected"))

    def rule(cells: Mapping[str, str], timed: bool) -> tuple[int, str]:
        said = {name: _cell_outcome(name, cells[name], reading.means) for name in kind}
        found = {n: _ANSWER.match(word(cells[n])) for n in cells if kind_of(n) == "status"}
        answers = {name: match[1] for name, match in found.items() if match}
        # If a column has the expected answer, "false" is an answer and not a failure.
        if expected := [name for name in answers if name not in kind]:
            said |= dict.fromkeys(answers.keys() & said.keys(), SOLVED)
        claims = set(answers.values())
        if claims >= {"sat", "unsat"} or (expected and claims >= {"true", "false"}):
            named = " and ".join(map(quote, answers))
            way = option("ignore", max(expected or answers))
            reading.doubt(f"runs count as failed where {named} give opposite answers", way)
            return FAILED, ""
        for outcome in (UNKNOWN, MISSING, FAILED, STOPPED, UNSOLVED, SOLVED):
            for name in (name for name in said if said[name] == outcome):
                # If a column says yes or no, unknown words in other columns do not matter.
                if outcome != UNKNOWN or kind[name] == "yes" or "yes" not in kind.values():
                    return outcome, name
        for name in (name for name in said if timed and kind[name] in ("yes", "status", "code")):
            return UNKNOWN, name  # A run that has a time cannot be missing for want of a status.
        return SOLVED if timed else MISSING, ""

    return rule


def _cell_outcome(name: str, cell: str, means: Mapping[str, int]) -> int:
    """Return the outcome that `cell` implies in the status column `name`."""
    kind, text, flag = kind_of(name), word(cell), truth(cell)
    if kind in ("stopped", "failed", "error") and (flag is False or is_blank(cell)):
        return _NO_EVIDENCE
    if role_of(name) == "cost" and text not in means:
        # A run without a plan has a blank cost, or -1 or inf.
        return SOLVED if cell[:1].isdigit() else UNSOLVED
    if text in means or cell == NO_STATUS or is_blank(cell):
        return means.get(text, SOLVED if cell == NO_STATUS else _NO_EVIDENCE)
    if kind == "code" and text.removeprefix("-").isdecimal():
        return _EXIT_CODES.get(text, FAILED)
    # In a column of statuses, 0 may mean either "no" or "no error".
    if flag is None or (kind == "status" and text.isdecimal()):
        return UNKNOWN if (found := outcome_of_status(cell)) is None else found
    if kind in ("stopped", "failed", "error"):
        return STOPPED if kind == "stopped" else FAILED
    return SOLVED if flag else STOPPED if plain(name) == "finished" else UNSOLVED
