"""How a run ended, from the columns that say so."""

from cope_agents.portfolio.logs.cells import is_number
from cope_agents.portfolio.logs.columns import STATUS_ROLES, Roles, plain
from cope_agents.portfolio.logs.log import FAILED, MISSING, SOLVED, STOPPED
from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.sheet import Sheet
from cope_agents.portfolio.logs.words import UNSOLVED, is_blank, outcome_of_status, truth, word
from cope_gym.checks.errors import CopeError, quote

_UNKNOWN, _SILENT = -2, -3
_STRONGEST_FIRST = (MISSING, FAILED, STOPPED, UNSOLVED, SOLVED)
_CODES = {"0": SOLVED, "124": STOPPED, "10": _UNKNOWN, "20": _UNKNOWN}  # SAT solvers: 10 and 20


class Statuses:
    """A run is solved only if no column says otherwise.

    `seen` has each column's different cells. A column is left out if it turns out to hold
    something else, unless its name or an option leaves no doubt.
    """

    def __init__(
        self, sheet: Sheet, roles: Roles, reading: Reading, seen: dict[int, list[str]]
    ) -> None:
        self._sheet, self._roles, self._means = sheet, roles.of, reading.means
        self.columns: list[int] = []
        self.doubts: list[str] = []
        candidates = roles(*STATUS_ROLES)
        if not reading.status_column:  # Exit codes say the least.
            candidates = [k for k in candidates if roles.of[k] != "code"] or candidates
        for column in candidates:
            said = {self._one(column, cell) for cell in seen[column] if not is_blank(cell)}
            certain = reading.status_column or self._name(column) == "status"
            measured = any(is_number(cell) and "." in word(cell) for cell in seen[column])
            known = (said - {_UNKNOWN, _SILENT} or said == {_SILENT}) and not measured
            if known or (said and certain) or self._name(column) == "finished":
                self.columns.append(column)
        self._flagged = any(roles.of[column] == "yes" for column in self.columns)
        for column in candidates:
            unread = column not in self.columns and not all(map(is_blank, seen[column]))
            if unread and not self.columns:
                self.doubts.append(
                    f"the column {quote(sheet.name(column))} holds no known status, and was left "
                    "out; if it tells how runs ended, give --status-column and --means"
                )

    def outcome(self, cells: dict[int, str], line: int, timed: bool) -> int:
        """Of a row with these cells. One that is `timed` cannot be missing for want of a status."""
        said = {column: self._one(column, cells[column]) for column in self.columns}
        for column, outcome in said.items():
            # Beside a plain yes or no, words only tell a stopped run from a failed one.
            if outcome == _UNKNOWN and (self._roles[column] == "yes" or not self._flagged):
                raise self._refusal(line, column, cells[column])
        for outcome in _STRONGEST_FIRST:
            if outcome in said.values():
                return outcome
        for column in self.columns:
            if timed and self._roles[column] in ("yes", "status", "code"):
                raise self._refusal(line, column, "")
        return SOLVED if timed else MISSING

    def _name(self, column: int) -> str:
        return plain(self._sheet.header.cells[column]).removeprefix("run")

    def _one(self, column: int, cell: str) -> int:
        role, text, flag = self._roles[column], word(cell), truth(cell)
        if role in ("stopped", "failed", "error") and (flag is False or is_blank(cell)):
            return _SILENT
        if text in self._means:
            return self._means[text]
        if is_blank(cell):
            return _SILENT
        if role == "code" and text.removeprefix("-").isdecimal():
            return _CODES.get(text, FAILED)
        # In a column of statuses, 0 may mean either "no" or "no error".
        if flag is None or (role == "status" and text.isdecimal()):
            return _UNKNOWN if (found := outcome_of_status(cell)) is None else found
        if role in ("stopped", "failed", "error"):
            return STOPPED if role == "stopped" else FAILED
        return SOLVED if flag else STOPPED if self._name(column) == "finished" else UNSOLVED

    def _refusal(self, line: int, column: int, cell: str) -> CopeError:
        shown = quote(cell) if cell else "empty"
        cause = f"the status {shown} is unknown" if cell else "the status is empty"
        if self._roles[column] == "yes":
            cause = f"must be true or false, not {shown}"
        return CopeError(
            f"{self._sheet.place(line, column)}: {cause}; say what it means, with --means "
            f"{quote((cell[:30] or 'blank') + '=OUTCOME')} (solved, stopped, failed or missing), "
            "or leave the column out with --ignore"
        )
