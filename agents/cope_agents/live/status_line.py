"""A line on the terminal that says how a long run is getting on."""

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread

_FIRST, _EVERY = 2.0, 0.25  # seconds
_CLEAR = "\r\x1b[K"


@contextmanager
def status_line(words: Callable[[], str]) -> Iterator[Callable[[], None]]:
    """Gives a function that clears the line, for whoever is about to print."""
    over, shown = Event(), Event()

    def write(text: str) -> None:
        sys.stderr.write(f"{_CLEAR}{text[: shutil.get_terminal_size().columns - 1]}")
        sys.stderr.flush()

    def show() -> None:
        over.wait(_FIRST)
        while not over.wait(_EVERY):
            write(words())
            shown.set()

    def clear() -> None:
        if shown.is_set():
            shown.clear()
            write("")

    writer = Thread(target=show, daemon=True)
    if sys.stderr and sys.stderr.isatty():
        writer.start()
    try:
        yield clear
    finally:
        over.set()
        if writer.is_alive():
            writer.join()
        clear()
