"""What `plan_and_act` returns."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple


class Moment(NamedTuple):
    """The search at one decision."""

    time: float
    expected: float  # The expected arrival, via the node that the agent headed for.
    expansions: int
    states: int


class Course(NamedTuple):
    """What a picture of the run needs, besides the outcome's own fields."""

    deadline: float
    ends: list[float]  # The time at which each action ended.
    moments: list[Moment]  # The last one marks the end of the thinking.
    durations: list[float]  # The planned duration of each action.


@dataclass(frozen=True)
class Outcome:
    """Times count from the start of the run.

    Attributes:
        success: A goal was reached, with the last action over, by the deadline.
        actions: `(action, start)` for every action that was started, in order.
        planned: When a whole plan was known, or `None`.
        arrival: When its last action ended, or `None`.
        expansions: How many expansions the search made. For a Python problem, each calls `steps`.
        reason: Why it failed, or `None`.
    """

    success: bool
    actions: list[tuple[Any, float]]
    planned: float | None
    arrival: float | None
    expansions: int
    reason: str | None
    _course: Course = field(repr=False, compare=False)

    def plot(self, path: str | PathLike[str], overwrite: bool = False) -> None:
        """Save thinking, acting and the expected arrival on one time axis, as PNG, SVG or PDF."""
        from cope_agents.live.picture import draw
        from cope_gym.pictures.figures import save_figure

        save_figure(draw(self), Path(path), overwrite)
