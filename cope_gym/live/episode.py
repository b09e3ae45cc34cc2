"""An episode of `CoPE-Live-v0`: a search on a simulated clock, one action at a time."""

import math

from cope_gym.checks import values
from cope_gym.live.problem import SearchProblem
from cope_gym.live.search import Choice, Search


class Episode(Search):
    """An episode. Its constructor expands the start, since nothing can be decided before that."""

    def __init__(self, problem: SearchProblem, deadline: float, rate: float) -> None:
        rate = rate if rate == math.inf else values.positive(rate, "rate")
        super().__init__(problem, values.positive(deadline, "deadline"), rate, exact=True)
        self._take_turn()

    def step(self, action: int | Choice) -> None:
        """Take a valid action of the environment, and think until the next one is due."""
        self.decide(action)
        self._take_turn()

    def _take_turn(self) -> None:
        self.think()
        self.review()
