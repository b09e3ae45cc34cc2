"""Scoring an agent of the live search, on the episodes of some seeds."""

import hashlib
import math
from typing import Any

from cope_agents.evaluation.scoring.players import Player
from cope_agents.evaluation.scoring.score import Score
from cope_agents.live.agents import as_live_agent
from cope_agents.live.episodes import successes
from cope_gym.kernel.compiler.timing import stopwatch


class LivePlayer(Player):
    """An agent of the live search, with only those members of `Player` that a study uses."""

    deterministic = solves = stepwise = False

    def __init__(self, given: Any) -> None:
        self.agent = as_live_agent(given)
        weights = self.agent.weights
        self.digest = hashlib.sha256(weights).hexdigest()[:16] if weights else None

    def score(self, problem: Any, seeds: range) -> Score:
        """Play the episode of each seed. `problem` is the argument of `CoPE-Live-v0`."""
        began, won = stopwatch(), successes(self.agent, problem, seeds)
        seconds, mean = (stopwatch() - began) / len(won), float(won.mean())
        stderr = math.sqrt(mean * (1 - mean) / max(len(won) - 1, 1))
        wins = tuple(map(int, won))
        return Score(mean, False, stderr, seconds, 0.0, len(won), None, self.agent.note, wins)
