"""Telling when Numba is at work, so that it can be announced and left out of timings."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from time import perf_counter
from typing import Any

from numba.core import event


class _Outermost(event.Listener, threading.local):
    """Tells `notify` of the start and the end of a thread's work, however deep that nests."""

    def __init__(self, notify: Callable[[Any], None]) -> None:
        self._notify, self._depth = notify, 0

    def on_start(self, happening: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._notify(happening)

    def on_end(self, happening: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._notify(happening)


def on_compile(notify: Callable[[str | None], None]) -> AbstractContextManager[None]:
    """Tell `notify` the module of each kernel that the cache lacks, and None once it is ready."""

    def tell(happening: Any) -> None:
        notify(happening.data["dispatcher"].py_func.__module__ if happening.is_start else None)

    return event.install_listener("numba:compile", _Outermost(tell))


def on_pause(notify: Callable[[bool], None]) -> AbstractContextManager[None]:
    """Tell `notify` when the `stopwatch` stops, and when it goes on."""
    return event.install_listener("numba:compiler_lock", _Outermost(lambda e: notify(e.is_start)))


class _Pauses(threading.local):
    """Adds up the time that this thread spends compiling kernels, or loading them."""

    since, total = 0.0, 0.0

    def note(self, happening: Any) -> None:
        if happening.is_start:
            self.since = perf_counter()
        else:
            self.total += perf_counter() - self.since


_PAUSES = _Pauses()
event.register("numba:compiler_lock", _Outermost(_PAUSES.note))


def stopwatch() -> float:
    """Seconds on a clock that stands still while Numba works."""
    return perf_counter() - _PAUSES.total
