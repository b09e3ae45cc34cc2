"""Detecting when Numba compiles or loads a kernel, to tell the user and to correct timings."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from time import perf_counter
from typing import Any

from numba.core import event


class _Outermost(event.Listener, threading.local):
    """A listener that passes on only the outermost of each thread's nested events."""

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
    """Call `notify` with a kernel's module when it starts to compile, and with None at the end."""

    def tell(happening: Any) -> None:
        notify(happening.data["dispatcher"].py_func.__module__ if happening.is_start else None)

    return event.install_listener("numba:compile", _Outermost(tell))


def on_pause(notify: Callable[[bool], None]) -> AbstractContextManager[None]:
    """Call `notify` with True when the `stopwatch` stops, and with False when it resumes."""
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
    """Return the seconds on a clock that stops while this thread compiles or loads kernels."""
    return perf_counter() - _PAUSES.total
