"""The one reader of tables. It takes them long: a row for each time that a process was run."""

import re
from collections.abc import Mapping

from cope_agents.portfolio.logs.draft import LogDraft, StatusRule
from cope_agents.portfolio.logs.log import FAILED, MISSING, SOLVED, STOPPED, UNSOLVED, Log
from cope_agents.portfolio.logs.options import ROLES, option
from cope_agents.portfolio.logs.sheet import Column, Sheet, kinds
from cope_agents.portfolio.logs.tables import columns, doubts
from cope_agents.portfolio.logs.tables.columns import kind_of, plain, role_of, unit_of
from cope_agents.portfolio.logs.tables.wide import UNSAID, make_long
from cope_agents.portfolio.logs.times import is_number, is_time
from cope_agents.portfolio.logs.words import UNKNOWN, is_blank, key, outcome_of_status, truth, word
from cope_gym.checks.errors import CopeError, quote

_SILENT = -3
_CODES = {"0": SOLVED, "124": STOPPED, "10": UNKNOWN, "20": UNKNOWN}  # SAT solvers: 10 and 20
_ANSWER = re.compile(r"s?(sat|unsat|true|false)(?:isfiable)?\b")


def read_fields(sheet: Sheet, rule: StatusRule, late: bool = False) -> Log:
    """For a format that has assigned its own roles. A status of the user's is read as a table's."""
    sheet.obey()
    rule = _rule(sheet) if "status" in sheet.reading.columns else rule
    return LogDraft(sheet, rule, 1, late).log()


def read_table(sheet: Sheet) -> Log:
    columns.guess_roles(sheet.columns)
    if not columns.is_long(sheet.names, sheet.reading):
        make_long(sheet)
    seen: dict[str, Column] = {}
    for column in sheet(*ROLES, "problem", "id", "domain"):
        if column.name and seen.setdefault(key(column.name), column) is not column:
            raise CopeError(f"{sheet.header}, {column.places[0]}: this column comes twice")
    sheet.obey()
    _choose_time(sheet)
    _choose_labels(sheet)
    draft = LogDraft(sheet, _rule(sheet), _choose_limit(sheet))
    doubts.of_spellings(draft)
    doubts.of_columns_left_out(draft)
    doubts.of_wide_columns(draft)
    doubts.of_hidden_limits(draft)
    return draft.log()


def _only(sheet: Sheet, role: str, chosen: list[Column]) -> None:
    for column in {*sheet(role), *chosen}:
        column.role = role if column in chosen else "other"


def _choose_time(sheet: Sheet) -> None:
    rivals = [c for c in sheet("time", None) if c.role or plain(c.name).endswith("time")]
    rivals = [column for column in rivals if any(map(is_time, column.sample))]
    timed = [column for column in rivals if column.role] or sheet("time")
    _only(sheet, "time", sorted(timed, key=lambda column: plain(column.name) != "time")[:1])
    for chosen in sheet("time") if "time" not in sheet.reading.columns else ():
        rivals = timed if plain(chosen.name) == "time" else rivals
        sheet.reading.chose_time(chosen.name, [column.name for column in rivals])


def _choose_limit(sheet: Sheet) -> float:
    """Returns the factor that takes it to the times' measure."""
    _only(sheet, "cutoff", sheet("cutoff")[:1])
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
    """The columns that name the process, the problem and the repetition."""
    given, rows = sheet.reading.columns, len(sheet.lines)
    exact = [column for column in sheet("process") if plain(column.name) == "process"]
    _only(sheet, "process", exact if exact and "process" not in given else sheet("process"))
    # A column that differs in every row numbers the rows, and pairs nothing.
    several = sheet("process") and rows > kinds(*sheet("process")) > 1
    pairing = [c for c in sheet("id", "problem") if not (several and kinds(c) == rows)]
    ids, problems = ([c for c in pairing if c.role == role] for role in ("id", "problem"))
    naming = sheet("run") or problems or sheet("problem") or ids
    # Beside a task's name, `run` counts its repetitions. A domain alone names no problem.
    _only(sheet, "repetition", sheet("repetition") + ids)
    _only(sheet, "run", naming + sheet("domain") if naming else [])
    for role in (role for role in ("process", "run") if role not in given and not sheet.wide):
        for column in sheet(role)[::-1]:
            _drop_if_needless(sheet, column, role)


def _drop_if_needless(sheet: Sheet, column: Column, role: str) -> None:
    """Of several columns that could make a name, each must be needed to tell rows apart."""
    own, labels = sheet(role), sheet("process", "run", "repetition")
    rest = [each for each in own if each is not column]
    if not rest or kinds(*labels) > kinds(*(each for each in labels if each is not column)):
        return
    if kinds(*own) > kinds(*rest):
        column.role = "ignored"
        ways = (option(f"{role}-column", *(each.name for each in way)) for way in (rest, own))
        sheet.reading.doubt(f"{quote(column.name)} was taken for no part of the {role}", *ways)
    elif role == "process" and column is not own[0]:
        column.role = "ignored"  # It follows from the others, and would only lengthen the name.


def _rule(sheet: Sheet) -> StatusRule:
    """A run is solved only if no column says otherwise, and no two give opposite answers."""
    reading, given = sheet.reading, "status" in sheet.reading.columns
    telling = [column for column in sheet("status") if given or kind_of(column.name) != "code"]
    _only(sheet, "status", telling or sheet("status"))  # Exit codes say the least.
    for column in sheet("status"):  # It may hold something else, unless its name leaves no doubt.
        cells = [cell for cell in column.coded.cells if not is_blank(cell) and cell != UNSAID]
        said = {_said(column.name, cell, reading.means) for cell in cells}
        measured = any(is_number(cell) and "." in word(cell) for cell in cells)
        known = (said - {UNKNOWN, _SILENT} or said == {_SILENT}) and not measured
        certain = given or plain(column.name) in ("status", "runstatus")
        if not (known or (said and certain) or plain(column.name) == "finished"):
            column.role = None
    kind = {column.name: kind_of(column.name) for column in sheet("status")}
    worded = (c.coded.cells for c in sheet("status") if kind[c.name] == "status")
    if any(_ANSWER.match(word(cell)) for cells in worded for cell in cells):
        _only(sheet, "status", sheet("status", "expected"))

    def rule(cells: Mapping[str, str], timed: bool) -> tuple[int, str]:
        said = {name: _said(name, cells[name], reading.means) for name in kind}
        found = {n: _ANSWER.match(word(cells[n])) for n in cells if kind_of(n) == "status"}
        answers = {name: match[1] for name, match in found.items() if match}
        if expected := [name for name in answers if name not in kind]:  # Then false is an answer.
            said |= dict.fromkeys(answers.keys() & said.keys(), SOLVED)
        claims = set(answers.values())
        if claims >= {"sat", "unsat"} or (expected and claims >= {"true", "false"}):
            named = " and ".join(map(quote, answers))
            way = option("ignore", max(expected or answers))
            reading.doubt(f"runs count as failed where {named} give opposite answers", way)
            return FAILED, ""
        for outcome in (UNKNOWN, MISSING, FAILED, STOPPED, UNSOLVED, SOLVED):
            for name in (name for name in said if said[name] == outcome):
                # Beside a plain yes or no, words only tell a stopped run from a failed one.
                if outcome != UNKNOWN or kind[name] == "yes" or "yes" not in kind.values():
                    return outcome, name
        for name in (name for name in said if timed and kind[name] in ("yes", "status", "code")):
            return UNKNOWN, name  # A run that has a time cannot be missing for want of a status.
        return SOLVED if timed else MISSING, ""

    return rule


def _said(name: str, cell: str, means: Mapping[str, int]) -> int:
    kind, text, flag = kind_of(name), word(cell), truth(cell)
    if kind in ("stopped", "failed", "error") and (flag is False or is_blank(cell)):
        return _SILENT
    if role_of(name) == "cost" and text not in means:
        return SOLVED if cell[:1].isdigit() else UNSOLVED  # a blank, -1 or inf
    if text in means or cell == UNSAID or is_blank(cell):
        return means.get(text, SOLVED if cell == UNSAID else _SILENT)
    if kind == "code" and text.removeprefix("-").isdecimal():
        return _CODES.get(text, FAILED)
    # In a column of statuses, 0 may mean either "no" or "no error".
    if flag is None or (kind == "status" and text.isdecimal()):
        return UNKNOWN if (found := outcome_of_status(cell)) is None else found
    if kind in ("stopped", "failed", "error"):
        return STOPPED if kind == "stopped" else FAILED
    return SOLVED if flag else STOPPED if plain(name) == "finished" else UNSOLVED
