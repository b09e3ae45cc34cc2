"""What a fitted model predicts, beside what is achieved on runs that it has not seen."""

from dataclasses import dataclass
from typing import Any

from cope_agents.scoring.evaluation import evaluate
from cope_gym import Instance

_EPISODES = 2_000  # for an agent that cannot be scored exactly


@dataclass(frozen=True)
class Check:
    predicted: float
    achieved: float
    interval: tuple[float, float]  # 95%, for `achieved`
    runs: int

    @property
    def differs(self) -> bool:
        """Whether the prediction lies outside the interval."""
        return not self.interval[0] - 1e-9 <= self.predicted <= self.interval[1] + 1e-9


def check(agent: Any, held_out: Instance, seed: int) -> Check:
    from scipy import stats

    runs = len(held_out.draws)
    score = evaluate(agent, held_out, episodes=_EPISODES, seed=seed, draws="recorded")
    assert score.predicted is not None
    low, high = stats.binomtest(round(score.success * runs), runs).proportion_ci()
    return Check(score.predicted, score.success, (float(low), float(high)), runs)
