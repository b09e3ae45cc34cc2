"""A live search as text: the problem, the states that were searched, and the agent."""

from typing import Any

import numpy as np

from cope_gym.checks.errors import printable, quote
from cope_gym.live.built_in import BuiltIn
from cope_gym.live.search import REASONS, Search
from cope_gym.live.space import PLANNED, SEARCHING


def position(search: Search) -> Any:
    """The state in which the agent's committed steps end."""
    return search.expander.state(search.tree.root)


def board(search: Search, state: Any) -> list[str]:
    """A built-in problem's state as lines. On a grid, `.` marks the cells of expanded states."""
    if not isinstance(search.problem, BuiltIn):
        return []
    nodes = search.space.graph.nodes[: search.states]
    expanded = nodes["closed"] & (nodes["estimate"] >= 0) & (nodes["estimate"] < np.inf)
    searched = [search.expander.state(node) for node in np.flatnonzero(expanded).tolist()]
    return search.problem.board(state, searched)


def headline(search: Search, time: float, actions: int) -> str:
    ends = {SEARCHING: "no whole plan yet", PLANNED: "a whole plan is in time", **REASONS}
    return (
        f"time {time:.4g} of {search.deadline:.4g}, {actions:,} actions, "
        f"{search.clock.expansions:,} expansions: {ends[search.status]}"
    )


def whereabouts(state: Any) -> str:
    return printable(f"the agent is at {quote(state)}")


def search_text(search: Search) -> str:
    state, moves = position(search), search.totals.moves
    lines = board(search, state) or [whereabouts(state)]
    return "\n".join([headline(search, search.clock.now, moves), *lines]) + "\n"
