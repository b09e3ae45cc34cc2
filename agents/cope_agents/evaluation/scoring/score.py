"""The result of scoring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean


@dataclass(frozen=True)
class Score:
    """How well an agent plays.

    Attributes:
        success: The probability of success, or its estimate. With recorded draws, what the agent
            achieved on them.
        exact: Whether every way that an episode can go was added up, with no sampling.
        stderr: The standard error of a sampled `success`.
        seconds: What one episode costs, planning included.
        illegal: The mean number of illegal actions in an episode.
        episodes: How many were played; 0 if their tree was summed.
        predicted: With recorded draws, the probability of success by the instance's distributions.
        note: What a reader of the score should know about how it came about.
        by_draw: With recorded draws, the success on each.
    """

    success: float
    exact: bool
    stderr: float
    seconds: float
    illegal: float
    episodes: int = 0
    predicted: float | None = None
    note: str = ""
    by_draw: tuple[float, ...] = field(default=(), repr=False)

    @property
    def interval(self) -> float:
        """The half-width of a 95% interval for `success`, from sampling alone."""
        if self.episodes and not self.exact and self.success in (0, 1):
            # The standard error is 0, but the other outcome may only be rare (Clopper and Pearson).
            return 1 - 0.025 ** (1 / self.episodes)
        return 1.96 * self.stderr


def mean_of(scores: Sequence[Score]) -> Score:
    """Return the mean over instances. Its `stderr` covers only the sampling of episodes."""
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
