"""One search, decision by decision, on a simulated clock."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cope_gym.checks import values
from cope_gym.live import rules
from cope_gym.live.built_in import BuiltIn, CompiledExpander
from cope_gym.live.graph import FULL, NO_WAY, NONE, OUT_OF_TIME, ROUNDING, Graph, new_graph
from cope_gym.live.observation import SIZE, observe
from cope_gym.live.problem import Expander, SearchProblem

MAX_STATES = 2_000_000
REASONS = {
    OUT_OF_TIME: "out of time",
    NO_WAY: "no way left from where it stands",
    FULL: "the limit of states was reached",
}


class Search:
    """Making it expands the start, since there is nothing to decide before that.

    `status` and `observation` are as the last turn left them. `started` has the edge and the start
    of each action, and `act` is called with each.
    """

    _COMPILES = True  # whether a built-in problem may be expanded in compiled code

    def __init__(
        self,
        problem: SearchProblem,
        deadline: float,
        rate: float,
        max_states: int = MAX_STATES,
        act: Callable[[Any], object] | None = None,
    ) -> None:
        self.deadline, self._act = values.positive(deadline, "deadline"), act
        pace = 0.0 if rate == math.inf else 1 / values.positive(rate, "rate")
        max_states = values.whole(max_states, "max_states", 1, 2**31 - 2)
        kind: Any = CompiledExpander if self._COMPILES and type(problem) is BuiltIn else Expander
        self.expander = kind(problem, new_graph(self.deadline, pace, 2048), max_states)
        self.started: list[tuple[int, float]] = []
        rules.begin.unchecked(self.graph, self.expander.first_estimate())
        self._think()
        self._observe()

    @property
    def graph(self) -> Graph:
        return self.expander.graph

    @property
    def head(self) -> Any:
        return self.expander.graph.head[0]

    def step(self, action: int) -> None:
        """Take a valid action of the environment, and think until the next one is due."""
        graph = self.expander.graph
        start = rules.decide.unchecked(graph, action)
        if start != NONE:
            start = self._start(int(graph.head[0]["edge"]), start, math.inf)
            if start != NONE:
                rules.move.unchecked(graph, start)
            else:
                rules.resettle.unchecked(graph)
        self._think()
        self._observe()

    def expected(self, order: int | None) -> float:
        """The arrival by way of an order's best state, or with None by the plan that was found."""
        head = self.head
        index = head["goal"] if order is None else head["leader"][order]
        estimate, there, span, *_ = self.graph.nodes[index].item()
        return max(there, float(max(head["clock"], head["free"])) + span) + max(estimate, 0.0)

    def finish(self, arrived: bool) -> float:
        """When the last action ends."""
        return float(self.head["free"])

    def carry_out(self) -> bool:
        """Follow the plan that was found. If a delay spoils it, the search goes on from there."""
        head, plan = self.head, self._plan()
        for edge, earliest, duration, latest, target in plan or ():
            start = self._start(edge, max(self._departure(), earliest), latest)
            if start == NONE:
                break
            head["previous"], head["root"], head["free"] = head["root"], target, start + duration
        else:
            if plan is not None:
                return True
        rules.resettle.unchecked(self.graph)
        self._observe()
        return False

    def _plan(self) -> list[tuple[int, float, float, float, int]] | None:
        """Each step's edge, earliest start, duration, latest start and target, if in time."""
        length, latest, plan = rules.trace.unchecked(self.graph), self.deadline, []
        for edge in self.graph.queue[: max(length, 0)].tolist():
            duration, target, earliest, closes = self._step(edge)
            latest = min(latest - duration, closes)
            plan.append((edge, earliest, duration, latest, target))
        time = self._departure()
        for edge, earliest, duration, _, _ in reversed(plan):
            start = max(time, earliest)
            time = start + duration
            if start > self._step(edge)[3] * ROUNDING:
                return None
        return plan[::-1] if length != NONE and time <= self.deadline * ROUNDING else None

    def _step(self, edge: int) -> tuple[Any, ...]:
        """Its duration, target, and earliest and latest start."""
        duration, target, window = self.graph.edges.item(edge)
        return duration, target, *self.graph.windows.item(window)

    def _departure(self) -> float:
        head = self.head
        return float(max(head["clock"], head["free"]))

    def _start(self, edge: int, start: float, latest: float) -> float:
        """Returns when the action did start, or NONE if a real clock had passed `latest`."""
        self.started.append((edge, start))
        if self._act:
            self._act(self.expander.action(edge))
        return start

    def _think(self) -> None:
        self.expander.think()

    def _observe(self) -> None:
        self.observation = np.zeros(SIZE, np.float32)
        self.status: int = observe.unchecked(self.expander.graph, self.observation)
