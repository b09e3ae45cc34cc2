"""An Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import time, timedelta
from typing import Any

from cope_agents.portfolio.logs import files
from cope_agents.portfolio.logs.cells import as_cell
from cope_agents.portfolio.logs.columns import find
from cope_agents.portfolio.logs.header import SAMPLE_ROWS, find_header, widened
from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.sheet import Row, Sheet
from cope_gym.checks.errors import CopeError, unknown

_COLUMNS = 2**14
_MAX_MERGING_BYTES = 32 * 2**20  # Merged cells show only when the whole workbook is loaded.


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\3\4")


def worksheets(data: bytes, reading: Reading) -> dict[str, list[Row]]:
    """The rows of the sheet that is named, or else of each visible one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
            return _worksheets(data, reading.sheet)
    except CopeError:
        raise
    except (
        Exception
    ) as error:  # openpyxl passes on whatever a damaged part makes its parsers raise.
        raise CopeError(f"cannot be read as an .xlsx workbook: {error}") from None


def excel_sheet(title: str, rows: list[Row], reading: Reading) -> Sheet:
    header = widened(find_header(rows[:SAMPLE_ROWS], reading), rows, _COLUMNS)
    return Sheet(f"workbook, sheet {title}", header, lambda: rows, where="row {}".format)


def _worksheets(data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > files.MAX_LOG_BYTES:
            raise CopeError(f"it unpacks to more than the limit of {files.MAX_LOG_BYTES >> 20} MiB")
        parts = (name for name in archive.namelist() if "worksheets/" in name)
        merged = size < _MAX_MERGING_BYTES and any(b"mergeCell " in archive.read(n) for n in parts)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets: list[Any] = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if wanted is not None:
        titles = [sheet.title for sheet in book.worksheets]
        if (place := find(wanted, titles)) is None:
            raise unknown("sheet", wanted, titles)
        sheets = [book.worksheets[place]]
    found = {sheet.title: list(_rows(sheet)) for sheet in sheets}
    if merged:
        whole = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
        for title, rows in found.items():
            _fill_down(rows, whole[title].merged_cells.ranges)
    return found


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs write wrong ones.
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [as_cell(_in_seconds(value)) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _in_seconds(value: object) -> object:
    if isinstance(value, time):
        return 3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6
    return value.total_seconds() if isinstance(value, timedelta) else value


def _fill_down(rows: list[Row], ranges: Any) -> None:
    """A cell that is merged with those below it, as pandas writes an index, holds for them all."""
    by_line = dict(rows)
    for area in ranges:
        column, top = area.min_col - 1, by_line.get(area.min_row, [])
        for line in range(area.min_row + 1, area.max_row + 1):
            if column < min(len(top), len(by_line.get(line, []))):
                by_line[line][column] = top[column]
