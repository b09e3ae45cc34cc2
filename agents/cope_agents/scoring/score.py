"""The result of scoring."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Score:
    success: float  # the probability, or its estimate; with recorded draws, what was achieved
    exact: bool
    stderr: float
    seconds: float  # what one episode costs, planning included
    illegal: float  # illegal actions per episode
    episodes: int = 0  # how many were played; 0 if their tree was summed
    predicted: float | None = None  # with recorded draws, the probability under the model
    note: str = ""  # what a reader of the score should know about how it came about
    by_draw: tuple[float, ...] = field(default=(), repr=False)  # with recorded draws, on each
