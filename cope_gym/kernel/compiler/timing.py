"""Telling when Numba is at work, so that it can be announced and left out of timings."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from numba.core import event


class _Outermost(event.Listener, threading.local):
    """Calls `notify(True)` and `notify(False)` around a thread's work, however deep that nests."""

    def __init__(self, notify: Callable[[bool], None]) -> None:
        self._notify, self._depth = notify, 0

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._notify(True)

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._notify(False)


@contextmanager
def on_compile(notify: Callable[[bool], None]) -> Iterator[None]:
    """Tell `notify` of the start and the end of each kernel that is missing from the cache."""
    with event.install_listener("numba:compile", _Outermost(notify)):
        yield


@contextmanager
def on_pause(notify: Callable[[bool], None]) -> Iterator[None]:
    """Tell `notify` when the `stopwatch` stops, and when it goes on."""
    with event.install_listener("numba:compiler_lock", _Outermost(notify)):
        yield


class _Pauses(threading.local):
    """Adds up the time that this thread spends compiling kernels, or loading them."""

    since, total = 0.0, 0.0

    def note(self, paused: bool) -> None:
        if paused:
            self.since = perf_counter()
        else:
            self.total += perf_counter() - self.since


_PAUSES = _Pauses()
event.register("numba:compiler_lock", _Outermost(_PAUSES.note))


def stopwatch() -> float:
    """Seconds on a clock that stands still while Numba works."""
    return perf_counter() - _PAUSES.total
