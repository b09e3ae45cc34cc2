"""Laying out results as tables for the terminal."""

from rich import box
from rich.table import Table
from rich.text import Text

from cope_agents.evaluation.results.tables import duration as duration
from cope_gym.checks.errors import printable


def table(headers: list[str], rows: list[list[str]], footer: int = 0) -> Table:
    """Make a table of one column of names and then figures, with a gap above `footer` last rows."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        result.add_column(header, justify="right" if index else "left", overflow="fold")
    for left, row in zip(range(len(rows), 0, -1), rows, strict=True):
        if left == footer:
            result.add_row()
        result.add_row(*(Text(printable(cell)) for cell in row))
    return result
