"""Threads that carry out actions while the search goes on."""

from collections.abc import Callable
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any

from cope_gym.live.dispatcher import Started


class Actor:
    """A thread that calls `act` for one step at a time, and sets `wake` when a call returns."""

    def __init__(self, act: Callable[[Any], object], now: Callable[[], float], wake: Event) -> None:
        self.started: Started | None = None  # The step that it has been given.
        self.returned: float | None = None  # When `act` returned from that step.
        self.error: BaseException | None = None
        self._begun, self._steps = Event(), SimpleQueue[Started | None]()
        self._thread = Thread(target=self._serve, args=(act, now, wake), name="act", daemon=True)
        self._thread.start()

    def start(self, started: Started) -> None:
        self.started, self.returned = started, None
        self._begun.clear()
        self._steps.put(started)
        self._begun.wait()  # Waiting releases the GIL, so that the action starts at once.

    def close(self) -> None:
        """Wait for the call that is running, and end the thread."""
        self._steps.put(None)
        self._thread.join()

    def _serve(self, act: Callable[[Any], object], now: Callable[[], float], wake: Event) -> None:
        while started := self._steps.get():
            self._begun.set()
            try:
                act(started.step.action)
            except BaseException as error:
                self.error = error
            self.returned = now()
            wake.set()
