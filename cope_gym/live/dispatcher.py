"""The steps that the agent has committed to, from then until they have ended."""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from cope_gym.live.clock import ROUNDING
from cope_gym.live.problem import Step


@dataclass(slots=True, eq=False)
class Started:
    step: Step
    start: float
    end: float  # Until the step is done, this is when it should end.


class Dispatcher:
    """Starts one step at a time, each within its window, and none that would end after `cutoff`.

    A start that is late by no more than `grace` counts as in time.
    """

    def __init__(self, state: Hashable, cutoff: float, grace: float) -> None:
        self.state = state  # Where the agent will be when the steps that have started are over.
        self.started: list[Started] = []
        self.running: list[Started] = []
        self.free = 0.0  # When those steps end.
        self._cutoff, self._grace, self._tolerance = cutoff, grace, 0.0
        self._waiting: deque[tuple[Step, float]] = deque()  # Each has its latest start.

    @property
    def waiting(self) -> list[Step]:
        return [step for step, _ in self._waiting]

    @property
    def has_waiting(self) -> bool:
        return bool(self._waiting)

    @property
    def wants_step(self) -> bool:
        """Whether the agent could start a further step now, and so has something to decide."""
        return not (self.running or self._waiting)

    @property
    def due(self) -> float:
        """When the next waiting step may start. It is infinite if another must be done first."""
        return self._waiting[0][0].earliest if self._waiting and not self.running else math.inf

    def commit(self, steps: Sequence[Step], now: float) -> None:
        """Have these steps wait for their start, in place of any that are waiting."""
        self._waiting.clear()
        latest = self._cutoff
        for step in reversed(steps):
            latest = min(latest - step.duration, step.latest)
            self._waiting.appendleft((step, latest))
        # The search has compared sums of the same times, and this must not be stricter.
        self._tolerance = self._grace + 2 * (ROUNDING - 1) * self.arrival(now)
        if any(step.earliest > latest + self._tolerance for step, latest in self._waiting):
            self._waiting[0] = self._waiting[0][0], -math.inf

    def arrival(self, now: float) -> float:
        """When the last of the running and waiting steps is expected to end."""
        time = max(now, self.free)
        for step, _ in self._waiting:
            time = max(time, step.earliest) + step.duration
        return time

    def spoiled(self, now: float) -> bool:
        """Whether a delay has made the waiting steps miss a window or the cutoff."""
        return bool(self._waiting) and now > self._waiting[0][1] + self._tolerance

    def start_next(self, now: float) -> Started | None:
        if self.due > now * ROUNDING or self.spoiled(now):
            return None
        step, latest = self._waiting.popleft()
        start = max(now, step.earliest)
        start = min(start, latest) if self._grace else start
        self.started.append(started := Started(step, start, start + step.duration))
        self.running.append(started)
        self.state, self.free = step.state, started.end
        return started

    def finish(self, started: Started, now: float) -> None:
        self.running.remove(started)
        self.free = started.end = now
