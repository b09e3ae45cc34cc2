"""`plan_and_act`."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from functools import cache
from types import SimpleNamespace
from typing import Any

from cope_agents.live.agents import DEFAULT, LiveAgent, as_live_agent
from cope_agents.live.outcome import Course, Moment, Outcome
from cope_agents.live.real_time import Actor, RealTimeSearch
from cope_agents.live.status_line import status_line
from cope_gym.checks import values
from cope_gym.checks.errors import CopeError, quote
from cope_gym.live import rules
from cope_gym.live.graph import FULL, OUT_OF_TIME, PLANNED, ROUNDING, SEARCHING
from cope_gym.live.orders import ORDERS
from cope_gym.live.problem import SearchProblem
from cope_gym.live.search import MAX_STATES, REASONS, Search


def plan_and_act(
    problem: SearchProblem,
    deadline: float,
    act: Callable[[Any], object] | None = None,
    rate: float | None = None,
    agent: Any = DEFAULT,
    max_states: int = MAX_STATES,
) -> Outcome:
    """Search for a plan that ends by the deadline, and start on it before it is whole.

    Args:
        problem: Any object with `start`, `steps(state)`, `estimate(state)` and `is_goal(state)`.
        deadline: When the last action must be over, counted from the call.
        act: Called with each action when it starts. On the real clock that is on another thread,
            and it may block until the action is done.
        rate: Expansions in a unit of time, on a simulated clock. Without it, the clock is the real
            one, in seconds.
        agent: A name, a trained model, or a function from an observation of `CoPE-Live-v0` to an
            action.
        max_states: The search gives up when it would hold more.

    >>> import cope_gym
    >>> problem, deadline, rate = cope_gym.make_problem("maze", seed=0)
    >>> plan_and_act(problem, deadline, rate=rate).success
    True
    """
    return load_plan_and_act(lambda: problem, deadline, act, rate, agent, max_states)


def load_plan_and_act(
    load: Callable[[], SearchProblem],
    deadline: float,
    act: Callable[[Any], object] | None = None,
    rate: float | None = None,
    agent: Any = DEFAULT,
    max_states: int = MAX_STATES,
) -> Outcome:
    """As `plan_and_act`, for a problem whose loading counts against a real deadline."""
    if act is not None and not callable(act):
        raise CopeError(f"act must be a function that takes an action, not {quote(act)}")
    deadline, player = values.positive(deadline, "deadline"), as_live_agent(agent)
    if rate is None:
        _rehearse()
    moments = [Moment(0.0, math.nan, 0, 1)]
    search: Search | None = None
    with status_line(lambda: _words(search, deadline, moments)) as clear:

        def start(action: Any) -> None:
            clear()
            if act:
                act(action)

        if rate is not None:
            search = Search(load(), deadline, rate, max_states, act and start)
            return _play(search, player, moments)
        with closing(Actor(act and start)) as actor:
            began = time.perf_counter()
            search = RealTimeSearch(load(), deadline, max_states, actor, began)
            return _play(search, player, moments)


def _play(search: Search, agent: LiveAgent, moments: list[Moment]) -> Outcome:
    planned, arrived = None, False
    while not arrived:
        while search.status == SEARCHING:
            action = int(agent(search.observation[None])[0])
            moments.append(_moment(search, search.expected(action % len(ORDERS))))
            search.step(action)
        if search.status != PLANNED:
            moments.append(_moment(search, moments[-1].expected))
            break
        moments.append(_moment(search, search.expected(None)))
        planned = moments[-1].time
        arrived = search.carry_out()
    end = search.finish(arrived)
    success = arrived and end <= search.deadline * ROUNDING
    reason = None if success else REASONS[OUT_OF_TIME if arrived else search.status]
    if search.status == FULL:
        reason = f"{reason}, with {moments[-1].states:,} in memory; raise max_states"
    actions = [(search.expander.action(edge), start) for edge, start in search.started]
    durations = search.graph.edges["duration"]
    ends = [start + float(durations[edge]) for edge, start in search.started]
    course, arrival = Course(search.deadline, ends, moments), end if arrived else None
    return Outcome(success, actions, planned, arrival, moments[-1].expansions, reason, course)


def _moment(search: Search, expected: float) -> Moment:
    head = search.head
    return Moment(float(head["clock"]), expected, int(head["expansions"]), int(head["states"]))


def _words(search: Search | None, deadline: float, moments: list[Moment]) -> str:
    if search is None:
        return "starting the search"
    now, acted = _moment(search, moments[-1].expected), len(search.started)
    clock = max(now.time, search.started[-1][1] if acted else 0)
    return (
        f"time {clock:,.1f} of {deadline:,.1f}: {now.expansions:,} expansions, {acted:,} actions, "
        f"{'arriving' if search.status == PLANNED else 'expected'} at {now.expected:,.1f}"
    )


@cache
def _rehearse() -> None:
    """Compile or load every kernel, before the clock runs."""
    line = SimpleNamespace(
        start=0, steps=lambda n: [(n, n + 1)], estimate=lambda n: 4 - n, is_goal=lambda n: n == 4
    )
    search = Search(line, deadline=9, rate=1)
    _play(search, as_live_agent("act-at-once"), [])
    rules.resettle.unchecked(search.graph)
