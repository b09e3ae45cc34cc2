"""Finding a table's header among titles and notes."""

from itertools import pairwise

from cope_agents.portfolio.logs.cells import is_time
from cope_agents.portfolio.logs.columns import find, named, role_of
from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.sheet import Row
from cope_agents.portfolio.logs.words import is_blank
from cope_gym.checks.errors import CopeError

SAMPLE_ROWS = 100


def is_long(row: Row, reading: Reading) -> bool:
    """Whether it is the header of a table with a column of processes and a column of times."""
    given, roles = named(reading), set(map(role_of, row.cells))
    return all(
        find(given[role][0], row.cells) is not None if role in given else role in roles
        for role in ("process", "time")
    )


def find_header(rows: list[Row], reading: Reading) -> Row:
    """The first row, unless a later one shows it to be a title. No run may pass for a title."""
    if stacked := _stacked(rows):
        return stacked
    if not (rows := [row for row in rows if len(row.cells) > 1]):
        raise CopeError("found no table")
    if long := next((row for row in rows if is_long(row, reading)), None):
        return long
    header = rows[0]
    for before, row in pairwise(rows):
        if _names_runs(header) or (_is_run(row) and not _is_run(header)):
            break
        set_apart = row.line > before.line + 1 and len(row.cells) == len(header.cells)
        wider = len(row.cells) > len(header.cells)
        if not _is_run(row) and (_names_runs(row) or set_apart or wider):
            header = row
    if _is_run(header):
        raise CopeError(
            f"line {header.line} holds times, but no header comes before it; "
            "add one, with 'run' and then the name of each process"
        )
    return header


def widened(header: Row, rows: list[Row], room: int) -> Row:
    """With up to `room` more columns, without names, as far as the rows below have cells."""
    width = max((len(row.cells) for row in rows if row.line > header.line), default=0)
    return Row(header.line, header.cells + [""] * min(width - len(header.cells), room))


def _stacked(rows: list[Row]) -> Row | None:
    """A pivot table's header as pandas writes it: two levels, and then the names of the index."""
    for upper, lower, index, run in zip(rows, rows[1:], rows[2:], rows[3:], strict=False):
        start, width = len(index.cells), len(lower.cells)
        fits = start < len(upper.cells) <= width and start < len(run.cells) <= width
        if fits and _names_runs(index) and not any(map(is_time, lower.cells[start:])):
            above = (upper.cells + [""] * width)[start:width]
            for column in range(1, len(above)):  # A workbook merges equal cells.
                above[column] = above[column] or above[column - 1]
            names = lower.cells[start:]
            if len(set(above)) > 1:
                names = [f"{top} {name}" for top, name in zip(above, names, strict=True)]
            return Row(index.line, index.cells + names)
    return None


def _names_runs(row: Row) -> bool:
    first = next(filter(None, row.cells))
    return role_of(first) in ("run", "problem", "repetition", "domain")


def _is_run(row: Row) -> bool:

    filled = [cell for cell in row.cells[1:] if not is_blank(cell)]
    return not _names_runs(row) and 2 * sum(map(is_time, filled)) >= len(filled)
