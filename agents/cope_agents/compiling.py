"""Telling when Numba is at work, so that it can be announced and left out of timings."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from numba.core import event

T = TypeVar("T")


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


def warm(job: Callable[[], T]) -> T:
    """Run `job`, and again if a kernel had to be compiled or loaded during it."""
    interruptions: list[bool] = []
    listener = _Listener(lambda: interruptions.append(True))
    with event.install_listener("numba:compiler_lock", listener):
        result = job()
    return job() if interruptions else result
