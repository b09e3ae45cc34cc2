"""What every command does with the terminal: results on stdout, everything else on stderr."""

import io
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from time import monotonic
from typing import Any

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from cope_agents.compiling import on_compile
from cope_gym.errors import CopeError, printable

_QUIET_SECONDS = 15  # Between lines of progress, when stderr is a file.


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


class Output:
    """Standard output, which users' agents cannot print to while a command runs."""

    def __init__(self) -> None:
        self._stream = sys.stdout

    def line(self, text: str = "") -> None:
        print(printable(text), file=self._stream, flush=True)

    def json(self, document: Any) -> None:
        print(json.dumps(document, indent=1), file=self._stream)

    def show(self, table: Any) -> None:
        console = Console(file=self._stream, markup=False, emoji=False, highlight=False)
        if not console.is_terminal:
            console.width = 400
        console.print(table)


@contextmanager
def command(resumable: bool = False) -> Iterator[Output]:
    """Turn the user's mistakes into short messages, and say when Numba is compiling."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    output = Output()
    announce = cache(lambda: note("Compiling for this machine. Later runs start at once."))
    try:
        with warnings.catch_warnings(), on_compile(announce), redirect_stdout(sys.stderr):
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            yield output
    except CopeError as error:
        note(f"Error: {error}")
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        note("Interrupted." + " Run the same command to go on." * resumable)
        raise typer.Exit(130) from None


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal, or else a line now and then."""
    console, last = Console(stderr=True), monotonic()
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task, stage = bar.add_task("starting", total=None), ""

        def report(what: str, done: int, total: int) -> None:
            nonlocal last, stage
            if what != stage:
                bar.reset(task, total=total, completed=done, description=what)
            bar.update(task, completed=done)
            if not console.is_terminal and (what != stage or monotonic() - last > _QUIET_SECONDS):
                note(f"{what}: {done:,} of {total:,}")
                last = monotonic()
            stage = what

        yield report
