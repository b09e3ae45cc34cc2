"""A wide table with a status beside each time, such as `lama_time, lama_status`, made long."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from cope_agents.portfolio.logs.columns import STATUS_ROLES, find, role_of
from cope_agents.portfolio.logs.log import Log
from cope_agents.portfolio.logs.long import read_long
from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.sheet import Row, Sheet
from cope_agents.portfolio.logs.words import key
from cope_gym.checks.errors import CopeError, quote

Pairs = dict[str, tuple[int, int]]  # from a process to the columns of its time and its status


def _owner(name: str, roles: tuple[str, ...]) -> tuple[str, str] | None:
    """The process that a header names before or after a word for one of `roles`, and that word."""
    for gap in re.finditer(r"[ _.:/-]+", name[:200]):
        before, after = name[: gap.start()], name[gap.end() :]
        for process, rest in (before, after), (after, before):
            if process and role_of(rest) in roles:
                return process, rest
    return None


def paired_columns(sheet: Sheet, reading: Reading) -> Pairs:
    names = sheet.header.cells
    ignored = set(map(key, reading.ignore))
    free = [(k, n) for k, n in enumerate(names) if role_of(n) is None and key(n) not in ignored]
    times = {key(name): column for column, name in free}
    times |= {key(own[0]): k for k, name in free if (own := _owner(name, ("time",)))}
    return {
        own[0]: (times[key(own[0])], column)
        for column, name in free
        if (own := _owner(name, STATUS_ROLES)) and key(own[0]) in times
    }


def read_melted(path: Path, sheet: Sheet, pairs: Pairs, reading: Reading) -> Log:
    names = sheet.header.cells
    own = {column for pair in pairs.values() for column in pair}
    shared = [column for column in range(len(names)) if column not in own]
    for column in shared:
        if _owner(names[column], ("time",)) and find(names[column], reading.ignore) is None:
            raise CopeError(
                f"{sheet.place(sheet.header.line, column)}: other times have a column of statuses, "
                f"but this has none; add one, or give --ignore {quote(names[column])}"
            )
    status = _owner(names[next(iter(pairs.values()))[1]], STATUS_ROLES)
    assert status is not None
    labels = [names[column] for column in shared]
    named = any(role_of(name) in ("run", "problem") for name in labels) or reading.run_column
    header = [*labels, "row", "process", "time", status[1]]

    def rows() -> Iterator[Row]:
        for line, cells in sheet.rows():
            for process, (time, outcome) in pairs.items():
                more = [str(line), process, cells[time], cells[outcome]]
                yield Row(line, [*(cells[column] for column in shared), *more])

    long = replace(sheet, header=Row(0, header), source=rows)
    row = {"repetition_column" if named else "run_column": ("row",)}
    log = read_long(path, long, replace(reading, **row))  # type: ignore[arg-type]
    return replace(log, columns={}, left_out=tuple(n for n in log.left_out if n != "row"))
