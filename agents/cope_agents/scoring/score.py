"""The result of scoring."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Score:
    success: float  # the probability, or its estimate
    exact: bool
    stderr: float
    seconds: float  # what one episode costs, planning included
    illegal: float  # illegal actions per episode
    episodes: int = 0  # how many were sampled
