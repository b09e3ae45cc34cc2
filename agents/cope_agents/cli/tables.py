"""Results as tables."""

from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from cope_gym.errors import printable


def table(headers: list[str], rows: list[list[str]]) -> Table:
    """The first column is a name, and the others are figures."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for index, header in enumerate(headers):
        result.add_column(header, justify="right" if index else "left", overflow="fold")
    for row in rows:
        result.add_row(*(Text(printable(cell)) for cell in row))
    return result


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.2f} ms" if seconds < 1 else f"{seconds:.2f} s"


def summary_table(lines: list[dict[str, Any]]) -> tuple[str, Table]:
    """The heading and the table for one source."""
    count, scored = lines[0]["instances"], [line for line in lines if not line["failed"]]
    heading = f"{lines[0]['source']}: {count} instance{'s' * (count > 1)}"
    unsolved = count - scored[0]["solved"] if scored else 0
    if scored:
        ceiling = f"upper bound ({unsolved} not solved in time)" if unsolved else "optimum"
        heading += f", {ceiling} {scored[0]['upper_bound']:.4f}"
    headers = ["agent", "success", f"gap to {'bound' if unsolved else 'optimum'}", "score"]
    headers += ["time per episode", *["illegal actions"] * any(line["illegal"] for line in scored)]
    return heading, table(headers, [_cells(line)[: len(headers)] for line in lines])


def _cells(line: dict[str, Any]) -> list[str]:
    if line["failed"]:
        return [line["agent"], "", "", f"failed on {line['failed']}"]
    exact = line["exact"] == line["instances"]
    return [
        line["agent"],
        f"{line['success']:.4f}",
        f"{line['gap']:z.4f}",
        "exact" if exact else f"sampled ± {line['stderr']:.4f}",
        duration(line["seconds"]),
        f"{line['illegal']:.2f}",
    ]
