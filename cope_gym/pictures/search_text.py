"""A live search as text: the problem, the states that were searched, and the agent."""

from cope_gym.checks.errors import printable, quote
from cope_gym.live.built_in import BuiltIn
from cope_gym.live.graph import NONE, PLANNED, SEARCHING
from cope_gym.live.search import REASONS, Search


def board(search: Search) -> list[str]:
    """The agent's state. On a grid, `.` marks the cells of expanded states."""
    problem, states, head = search.expander.problem, search.expander.states, search.head
    if not isinstance(problem, BuiltIn):
        return []
    expanded = search.graph.nodes["edges"][: head["states"]] != NONE
    return problem.board(
        states[head["root"]], [s for s, e in zip(states, expanded, strict=True) if e]
    )


def headline(search: Search) -> str:
    head = search.head
    ends = {SEARCHING: "no whole plan yet", PLANNED: "a whole plan is in time", **REASONS}
    return (
        f"time {head['clock']:.4g} of {search.deadline:.4g}, {len(search.started):,} actions, "
        f"{head['expansions']:,} expansions: {ends[search.status]}"
    )


def whereabouts(search: Search) -> str:
    state = search.expander.states[search.head["root"]]
    return printable(f"the agent is at {quote(getattr(state, 'item', lambda: state)())}")


def search_text(search: Search) -> str:
    return "\n".join([headline(search), *(board(search) or [whereabouts(search)])]) + "\n"
