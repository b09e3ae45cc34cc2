"""What `plan_and_act` returns."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple


class Moment(NamedTuple):
    """The search at one decision."""

    time: float
    expected: float  # the arrival, by the best state of the order that was chosen
    expansions: int
    states: int


class Course(NamedTuple):
    """What a picture of the run needs, besides the outcome's own fields."""

    deadline: float
    ends: list[float]  # of the actions
    moments: list[Moment]  # the last is where the thinking ended
    durations: list[float]  # of the actions, as planned


@dataclass(frozen=True)
class Outcome:
    """Times count from the start of the run.

    Attributes:
        success: A goal was reached, with the last action over, by the deadline.
        actions: `(action, start)` for every action that was started, in order.
        planned: When a whole plan was known, or `None`.
        arrival: When its last action ended, or `None`.
        expansions: The calls of `steps`.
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
