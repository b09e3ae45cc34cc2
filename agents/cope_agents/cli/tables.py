"""Results as tables."""

from rich import box
from rich.table import Table
from rich.text import Text

from cope_agents.study.tables import duration as duration
from cope_gym.checks.errors import printable


def table(headers: list[str], rows: list[list[str]]) -> Table:
    """The first column is a name, and the others are figures."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for index, header in enumerate(headers):
        result.add_column(header, justify="right" if index else "left", overflow="fold")
    for row in rows:
        result.add_row(*(Text(printable(cell)) for cell in row))
    return result
