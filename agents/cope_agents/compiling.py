"""Telling when Numba is at work, so that it can be announced and left out of timings."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from numba.core import event


class _Listener(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = notify

    def on_start(self, _: Any) -> None:
        self._notify()

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def on_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` whenever a kernel is missing from the cache."""
    with event.install_listener("numba:compile", _Listener(notify)):
        yield


class _Pauses(event.Listener, threading.local):
    """Adds up the time that this thread spends compiling kernels, or loading them."""

    depth, since, total = 0, 0.0, 0.0

    def on_start(self, _: Any) -> None:
        self.depth += 1
        if self.depth == 1:
            self.since = perf_counter()

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.total += perf_counter() - self.since


_PAUSES = _Pauses()
event.register("numba:compiler_lock", _PAUSES)


def stopwatch() -> float:
    """Seconds on a clock that stands still while Numba works."""
    return perf_counter() - _PAUSES.total
