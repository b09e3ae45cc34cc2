"""What every command does with the terminal: results on stdout, everything else on stderr."""

import io
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import cache
from typing import TYPE_CHECKING, Any

import typer

from cope_agents.cli import interrupts
from cope_gym.checks.errors import CopeError, printable

if TYPE_CHECKING:
    from cope_agents.cli.progress import Display


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


@cache
def _display() -> "Display":
    from cope_agents.cli.progress import Display  # Rich would delay the start of `cope run`.

    return Display(note)


class Output:
    """Standard output, which users' agents cannot print to while a command runs."""

    def __init__(self) -> None:
        self._stream = sys.stdout

    def line(self, text: str = "") -> None:
        print(printable(text), file=self._stream, flush=True)

    def json(self, document: Any) -> None:
        print(json.dumps(document, indent=1), file=self._stream)

    def show(self, table: Any) -> None:
        from rich.console import Console

        console = Console(file=self._stream, markup=False, emoji=False, highlight=False)
        if not console.is_terminal:
            console.width = 400
        console.print(table)


@contextmanager
def command(resumable: bool = False, compiles: bool = True) -> Iterator[Output]:
    """Turn the user's mistakes into short messages, and say when Numba is compiling.

    A command that never `compiles` is spared the half second that importing Numba takes.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    output = Output()
    _display.cache_clear()
    interrupts.farewell[:] = ["Interrupted." + " Run the same command to go on." * resumable]
    try:
        with warnings.catch_warnings(), redirect_stdout(sys.stderr), ExitStack() as stack:
            if compiles:
                from cope_gym.kernel.compiler.timing import on_compile

                stack.enter_context(on_compile(_display().compiling))
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            yield output
    except CopeError as error:
        note(f"Error: {error}")
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        note(interrupts.farewell.pop())
        raise typer.Exit(interrupts.STATUS) from None


@contextmanager
def blaming(agent: str, instance: str) -> Iterator[None]:
    """Turn a fault in a user's agent into one line."""
    try:
        yield
    except CopeError:
        raise
    except Exception as error:
        from cope_agents.evaluation.study.jobs import describe_error

        raise CopeError(f"{agent} failed on {instance}: {describe_error(error)}") from None


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Within a `command`, what to call with a stage's name, the work done and the total."""
    try:
        yield _display().stage
    finally:
        _display().hide("stage")
