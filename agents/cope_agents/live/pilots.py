"""Turns an agent into a *pilot*, the function that makes a planner's decisions.

A decision is the node to head for, the order to search in, and whether to start the first step.
"""

import math
from collections.abc import Callable
from typing import Any

from cope_agents.live.agents import DEFAULT, as_live_agent
from cope_agents.live.soonest import Soonest
from cope_gym.checks.errors import CopeError, quote
from cope_gym.live.search import Choice, Search
from cope_gym.live.space import PLANNED

Pilot = Callable[[Search], Choice]
_NEED_NO_DEADLINE = "plan-first", "act-at-once"


def make_pilot(agent: Any, deadline: float, soonest: bool) -> Pilot:
    player = as_live_agent(agent)
    if player.name == DEFAULT and (soonest or deadline == math.inf):
        return Soonest()
    if deadline == math.inf and player.name not in _NEED_NO_DEADLINE:
        raise CopeError(
            f"the agent {quote(player.name or agent)} needs a deadline to decide; give one, or use "
            f"the default agent, {' or '.join(_NEED_NO_DEADLINE)}"
        )
    steer, improver = player.start([0]), Soonest()

    def pilot(search: Search) -> Choice:
        if search.status == PLANNED:  # An agent of the environment never sees a whole plan.
            return *improver(search)[:2], True
        return search.choice_of(steer([search], [0])[0])

    return pilot


def with_advice(pilot: Pilot, agent: Any, search: Search) -> Pilot:
    """Return a pilot that defers to the expander's `advise` method, if it has one.

    A temporal expander knows more about time than the graph shows. So it decides for the default
    agent, and for any other once a whole plan is known.
    """
    advise = getattr(search.expander, "advise", None)
    if advise is None:
        return pilot
    is_default = as_live_agent(agent).name == DEFAULT
    return lambda search: advise() if is_default or search.status == PLANNED else pilot(search)
