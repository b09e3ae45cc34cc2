"""The live search on the real clock, with its actions on another thread."""

import math
import time
from collections.abc import Callable
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any

from cope_gym.live.graph import NONE, SEARCHING
from cope_gym.live.problem import SearchProblem
from cope_gym.live.search import Search

GRACE = 0.005  # Seconds. To be late by less is the system's doing, and counts as no delay.


class Actor:
    """Calls `act` for one action at a time, always on the same thread."""

    def __init__(self, act: Callable[[Any], object] | None) -> None:
        self.error: BaseException | None = None
        self.returned = 0.0  # by `time.perf_counter`
        self.idle, self._begun = Event(), Event()
        self.idle.set()
        self._act, self._actions = act, SimpleQueue[list[Any]]()
        if act:
            Thread(target=self._serve, args=(act,), name="act", daemon=True).start()

    def start(self, action: Any) -> None:
        if self._act:
            self.idle.clear()
            self._begun.clear()
            self._actions.put([action])
            self._begun.wait()  # The search would otherwise keep the interpreter to itself.

    def close(self) -> None:
        self._act = None
        self._actions.put([])

    def _serve(self, act: Callable[[Any], object]) -> None:
        while (given := self._actions.get()) and self._act:
            self._begun.set()
            try:
                act(*given)
            except BaseException as error:
                self.error = error
            self.returned = time.perf_counter()
            self.idle.set()


class RealTimeSearch(Search):
    """`began` is time 0, by `time.perf_counter`."""

    _COMPILES = False

    def __init__(
        self, problem: SearchProblem, deadline: float, max_states: int, actor: Actor, began: float
    ) -> None:
        self._actor, self._began, self._thought, self._lag = actor, began, math.inf, 0.0
        super().__init__(problem, deadline, math.inf, max_states)

    def now(self) -> float:
        if self._actor.error:
            raise self._actor.error
        return time.perf_counter() - self._began

    def finish(self, arrived: bool) -> float:
        """Wait for the action that is running. Returns when it ended."""
        self._departure()
        if arrived:
            time.sleep(max(self.head["free"] - self.now(), 0))
        return float(self.head["free"])

    def _departure(self) -> float:
        self._actor.idle.wait()
        head, returned = self.head, self._actor.returned - self._began
        self.now()
        if returned > head["free"] + GRACE:
            head["free"] = returned
        return super()._departure()

    def _start(self, edge: int, start: float, latest: float) -> float:
        duration, _, _, closes = self._step(edge)
        latest = min(latest, closes, self.deadline - duration)
        if start <= latest + GRACE:
            time.sleep(max(start - self.now(), 0))
        idle = self._actor.idle.wait(GRACE)  # The choice was made before the last action's end.
        if max(now := self.now(), start) > latest + GRACE or not idle:
            self.head["clock"] = now
            return NONE
        self._actor.start(self.expander.action(edge))
        return super()._start(edge, float(min(now, latest)), latest)

    def _think(self) -> None:
        head, now = self.head, self.now()
        # A turn ends early enough to decide in time, but lasts as long as the last decision did, or
        # with very short actions the search would never get on.
        head["until"] = max(head["until"] - self._lag, 2 * now - self._thought)
        head["clock"], head["margin"] = now, GRACE + head["pace"]
        self.expander.think(self.now)
        if self.now() >= head["free"]:
            idle = self._actor.idle
            while not idle.is_set() and head["status"] == SEARCHING and head["lined_up"]:
                head["decided"] = head["expansions"]  # One more, while the action overruns.
                self.expander.think(self.now)
            if head["status"] == SEARCHING:
                self._departure()
        self._thought = self.now()

    def _observe(self) -> None:
        began = time.perf_counter()
        super()._observe()
        self._lag = 2 * (time.perf_counter() - began)  # The graph will have grown.
