"""The result of scoring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean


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


def mean_of(scores: Sequence[Score]) -> Score:
    """Over instances. Its `stderr` is that of sampling alone, as if these were all there are."""
    if len(scores) == 1:
        return scores[0]
    predicted = [score.predicted for score in scores if score.predicted is not None]
    return Score(
        fmean(score.success for score in scores),
        all(score.exact for score in scores),
        math.hypot(*(score.stderr for score in scores)) / len(scores),
        fmean(score.seconds for score in scores),
        fmean(score.illegal for score in scores),
        sum(score.episodes for score in scores),
        fmean(predicted) if len(predicted) == len(scores) else None,
        "; ".join(dict.fromkeys(p for score in scores for p in score.note.split("; ") if p)),
    )
