"""What the commands that read a log share: its options, and the report of what was understood."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from cope_agents.cli.options import given

if TYPE_CHECKING:
    from cope_agents.cli.terminal import Output
    from cope_agents.portfolio.logs.log import Log

LogPath = Annotated[
    Path,
    Argument(
        metavar="LOG",
        help="A CSV or .xlsx table, an ASlib folder, Lab's properties, or OMPL's database.",
    ),
]

_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "cutoff": (float, "TIME", "Runs this long or longer were stopped. Default: the log's."),
    "process_column": (list[str], "NAME", "The column that names the process."),
    "time_column": (str, "NAME", "The column of the time."),
    "run_column": (list[str], "NAME", "The column that names the problem. Repeat for several."),
    "repetition_column": (list[str], "NAME", "The column that counts a problem's repetitions."),
    "status_column": (list[str], "NAME", "The column that tells how a run ended."),
    "means": (
        list[str],
        "WORD=OUTCOME",
        "What a cell means: solved, stopped, failed or missing. Such as blank=failed.",
    ),
    "ignore": (list[str], "NAME", "Leave out this column or process."),
    "keep": (list[str], "NAME", "This column of a wide table is a process, however it looks."),
    "sheet": (str, "NAME", "Of a workbook. Default: the longest."),
    "decimal": (str, "MARK", "point or comma. Default: detected."),
    "encoding": (str, "NAME", "Of the log. Default: detected."),
}
_MOST_LISTED = 12


def reads_a_log(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options for reading. The command's keyword `reading` gets those that were typed."""

    @wraps(command)
    def with_options(**arguments: Any) -> None:
        reading = given(**{name: arguments.pop(name) for name in _OPTIONS})
        command(**arguments, reading=reading)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                kind | None, Option(f"--{name}".replace("_", "-"), metavar=metavar, help=text)
            ],
        )
        for name, (kind, metavar, text) in _OPTIONS.items()
    ]
    vars(with_options)["__signature__"] = inspect.Signature([*own, *added])
    with_options.__annotations__ = {p.name: p.annotation for p in [*own, *added]}
    return with_options


def show_log(output: "Output", log: "Log") -> None:
    """Say what was understood. `log.summary()` is the same for --json."""
    from cope_agents.cli.tables import table

    summary = log.summary()
    size = f"{log.runs:,} run{'s' * (log.runs > 1)}"
    if not log.paired:
        size = f"up to {size} of each process, not paired"
    else:
        problems = summary["problems"]
        size += f" of each process, on {problems:,} problem{'s' * (problems > 1)}"
    cutoff = "no cutoff stated" if log.cutoff is None else f"cutoff {log.cutoff:g}"
    output.line(f"Read {log.path} ({log.kind}): {size}, {cutoff}.")
    if log.columns:
        roles = (f"{role} from '{name}'" for role, name in log.columns.items())
        output.line(f"Columns: {', '.join(roles)}.")
    if log.left_out:
        more = len(log.left_out) - _MOST_LISTED
        listed = ", ".join(log.left_out[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)
        output.line(f"Left out: {listed}.")
    rows = summary["processes"]
    output.line()
    output.show(table(list(rows[0]), [list(map(str, row.values())) for row in rows]))
    output.line()
