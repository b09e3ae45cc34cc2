"""An Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import time, timedelta
from itertools import product
from typing import Any

from cope_agents.portfolio.logs import files
from cope_agents.portfolio.logs.options import Reading, option
from cope_agents.portfolio.logs.sheet import FileRow, Sheet, as_cell, find
from cope_agents.portfolio.logs.tables.header import SAMPLE_ROWS, below, find_header, widened
from cope_agents.portfolio.logs.times import is_time
from cope_gym.checks.errors import CopeError, located, quote, unknown

_COLUMNS = 2**14
_MAX_MERGING_BYTES = 32 * 2**20  # Merged cells show only when the whole workbook is loaded.


def excel_sheet(data: bytes, reading: Reading) -> Sheet:
    """Of several sheets, the one with the most rows, since the others tend to sum it up."""
    texts: set[str] = set()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
            sheets = _worksheets(data, reading, texts)
    except CopeError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise CopeError(f"cannot be read as an .xlsx workbook: {error}") from None
    timed = {t: sum(any(map(is_time, r.cells[1:])) for r in rows) for t, rows in sheets.items()}
    if not any(timed.values()):
        raise CopeError("no sheet has a table of times")
    title = max(timed, key=timed.__getitem__)
    if len(ways := [option("sheet", each) for each in timed if timed[each]]) > 1:
        reading.doubt(f"only the sheet {quote(title)} was read", *ways)
    rows = sheets[title]
    with located(f"sheet {quote(title)}"):
        header = widened(find_header(rows[:SAMPLE_ROWS], reading), rows, _COLUMNS)
    sheet = below(header, rows, lambda line: f"sheet {quote(title)}: row {line}", "", reading)
    sheet.kind, sheet.texts = f"workbook, sheet {title}", texts.__contains__
    return sheet


def _worksheets(data: bytes, reading: Reading, texts: set[str]) -> dict[str, list[FileRow]]:
    """The rows of the sheet that is named, or else of each visible one. It notes their `texts`."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > files.MAX_LOG_BYTES:
            raise CopeError(f"it unpacks to more than the limit of {files.MAX_LOG_BYTES >> 20} MiB")
        parts = (name for name in archive.namelist() if "worksheets/" in name)
        merged = any(b"mergeCell " in archive.read(name) for name in parts)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets: list[Any] = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if reading.sheet is not None:
        titles = [sheet.title for sheet in book.worksheets]
        if (place := find(reading.sheet, titles)) is None:
            raise unknown("sheet", reading.sheet, titles)
        sheets = [book.worksheets[place]]
    found = {sheet.title: list(_rows(sheet, reading, texts)) for sheet in sheets}
    if merged and size > _MAX_MERGING_BYTES:
        reading.doubt("in so large a workbook, a merged cell counts only once")
    elif merged:
        whole = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
        for title, rows in found.items():
            _unmerge(dict(rows), whole[title].merged_cells.ranges)
    return found


def _rows(sheet: Any, reading: Reading, texts: set[str]) -> Iterator[FileRow]:
    stated = sheet.max_row or 10**5
    sheet.reset_dimensions()  # Some programs write wrong ones.
    rows = reading.tracked("reading the log", sheet.iter_rows(values_only=True), stated)
    for line, values in enumerate(rows, 1):
        texts.update(value.strip() for value in values if isinstance(value, str))
        cells = [as_cell(_in_seconds(value)) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield FileRow(line, cells)


def _in_seconds(value: object) -> object:
    if isinstance(value, time):
        return 3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6
    return value.total_seconds() if isinstance(value, timedelta) else value


def _unmerge(rows: dict[int, list[str]], areas: Any) -> None:
    """A merged cell holds for all that it covers. A title, first in its row, is not spread."""
    for area in areas:
        first, top = area.min_col - 1, rows.get(area.min_row, [])
        if first < len(top) and (cell := top[first]):
            columns = range(first, area.max_col if any(top[:first]) else first + 1)
            for line, column in product(range(area.min_row, area.max_row + 1), columns):
                if cells := rows.get(line):
                    cells += [""] * (column + 1 - len(cells))
                    cells[column] = cell
