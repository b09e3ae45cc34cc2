"""`read_log`: any log, told by its content."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from cope_agents.portfolio.logs import aslib, excel, lab, ompl
from cope_agents.portfolio.logs.cells import is_time
from cope_agents.portfolio.logs.delimited import delimited_sheet
from cope_agents.portfolio.logs.files import in_folder, text_of, unpacked
from cope_agents.portfolio.logs.header import is_long
from cope_agents.portfolio.logs.log import Log
from cope_agents.portfolio.logs.long import read_long
from cope_agents.portfolio.logs.melted import paired_columns, read_melted
from cope_agents.portfolio.logs.options import Reading, checked
from cope_agents.portfolio.logs.settle import settle
from cope_agents.portfolio.logs.sheet import Sheet
from cope_agents.portfolio.logs.wide import read_wide
from cope_gym.checks.errors import CopeError, located, quote

_MOST_WARNINGS = 20


def read_log(log: Log | str | PathLike[str], **options: Any) -> Log:
    """Read a table, an ASlib scenario, Lab's properties or OMPL's database.

    `options` are the fields of `Reading`, as docs/logs.md describes them. Whatever is doubtful
    gets a warning. A log that has been read is returned as it is.
    """
    reading = checked(options)
    if isinstance(log, Log):
        if reading != Reading():
            raise CopeError("this log has been read, so it takes no options for reading")
        return log
    if not isinstance(log, str | PathLike):
        raise CopeError(f"a log must be the path of a file, not a {type(log).__name__}")
    with located(path := Path(log)):
        file = _file(path)
    with located(file):
        found = replace(settle(_draft(file, reading), reading), path=path)
    more = len(found.doubts) - _MOST_WARNINGS
    for doubt in [*found.doubts[:_MOST_WARNINGS], *[f"and {more:,} more warnings"] * (more > 0)]:
        warnings.warn(f"{path}: {doubt}", stacklevel=3)
    return found


def _file(path: Path) -> Path:
    try:
        if not path.is_dir():
            return path
        found = in_folder(path, aslib.RUNS) or in_folder(path, lab.RUNS)
    except OSError as error:
        raise CopeError(f"cannot read: {error.strerror}") from None
    if found is None:
        raise CopeError(f"this folder has neither ASlib's {aslib.RUNS} nor Lab's {lab.RUNS}")
    return found


def _draft(path: Path, reading: Reading) -> Log:
    if ompl.is_database(path):
        return ompl.read_ompl(path, reading)
    data = unpacked(path)
    if excel.is_workbook(data):
        return _workbook(path, data, reading)
    if reading.sheet is not None:
        raise CopeError("only a workbook has sheets")
    text = text_of(data, path, reading.encoding)
    del data
    if aslib.is_arff(text):
        return aslib.read_aslib(path, text, reading)
    if lab.is_json(text):
        return lab.read_lab(path, text, reading)
    if text.startswith("OMPL version"):
        raise CopeError("first make a database of it: ompl_benchmark_statistics FILE -d runs.db")
    return _table(path, delimited_sheet(text, reading), reading)


def _table(path: Path, sheet: Sheet, reading: Reading) -> Log:
    if is_long(sheet.header, reading):
        return read_long(path, sheet, reading)
    if pairs := paired_columns(sheet, reading):
        return read_melted(path, sheet, pairs, reading)
    return read_wide(path, sheet, reading)


def _workbook(path: Path, data: bytes, reading: Reading) -> Log:
    """Of several sheets, the one with the most rows, since the others tend to sum it up."""
    sheets = excel.worksheets(data, reading)
    timed = {
        title: sum(any(map(is_time, row.cells[1:])) for row in rows)
        for title, rows in sheets.items()
    }
    if not (titles := [title for title in sheets if timed[title]]):
        raise CopeError("no sheet has a table of times")
    title = max(titles, key=timed.__getitem__)
    others = [each for each in titles if each != title]
    advice = f"choose among {', '.join(map(quote, titles))} with --sheet"
    try:
        log = _table(path, excel.excel_sheet(title, sheets[title], reading), reading)
    except CopeError as error:
        raise CopeError(
            f"sheet {quote(title)}: {error}" + f"; or {advice}" * bool(others)
        ) from None
    doubts = [f"only the sheet {quote(title)} was read; {advice}"] * bool(others)
    return replace(log, doubts=(*doubts, *log.doubts))
