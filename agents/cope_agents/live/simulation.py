"""The loop of `plan_and_act` on a simulated clock, where only expansions and actions take time."""

import math
from collections.abc import Callable
from typing import Any

from cope_agents.live.planner import LivePlanner
from cope_gym.live.dispatcher import Started
from cope_gym.live.problem import SearchProblem
from cope_gym.live.tree import EVERYTHING


class Simulation(LivePlanner):
    """A planner on a simulated clock. If `waits` is false, it keeps the first plan it finds.

    The search keeps a clock of its own, which may lag behind that of the actions by less than one
    expansion. That expansion is completed after the decision.
    """

    _ticked = False

    def __init__(self, problem: SearchProblem, rate: float, waits: bool, **options: Any) -> None:
        self._rate, self._time = rate, 0.0
        super().__init__(problem, clock=float, **options)
        self._soonest &= waits

    def run(
        self, announce: Callable[[Started], object], act: Callable[[Any], object] | None
    ) -> None:
        dispatcher = self._dispatcher
        self._take_turn()
        while not self.over:
            if step := self.next_step():
                announce(dispatcher.started[-1])
                if act:
                    act(step.action)
                continue
            first = min(dispatcher.running, key=lambda each: each.end, default=None)
            end, due = first.end if first else math.inf, dispatcher.due
            if dispatcher.overlaps and self._thinking and not self._think_until(min(due, end)):
                continue
            if due < end:
                self._time = due
                continue
            if not dispatcher.overlaps:
                self._take_turn()
            if first:
                self._time = max(self._time, first.end)
                self._finish(first, first.end)

    def _now(self) -> float:
        return self._time

    def _think_until(self, event: float) -> bool:
        """Think while steps start and end. Returns False if a decision is due before the event."""
        search, turn, now = self._search, self._search.turn, self._read_clock()
        decision = turn.until if turn.until > now else now + search.clock.pace
        until = float(min(decision, event))
        turn.until, turn.began = until, -1  # No expansion may overrun this turn.
        search.think()
        self._note_plan()
        if turn.until < until or not self._thinking:
            return False
        self._time = until
        return until == event

    def _take_turn(self) -> None:
        """Think until the next decision is due, for a problem whose steps do not overlap."""
        search = self._search
        while self._thinking:
            had_plan, running = self._has_plan, self._dispatcher.running
            limited = self._soonest and not (had_plan and running)
            search.think(self._longest_turn if limited else EVERYTHING)
            self._note_plan()
            found = self._has_plan and not had_plan
            if not (running and (found or self._choose_order_again(math.inf))):
                break
        if self._soonest and not self._thinking:
            # Time in which there was nothing to think about cannot be used later.
            idle = max(search.clock.free - search.clock.now, 0)
            search.clock.idle += idle
            search.clock.now += idle
