"""Measures how many live episodes can be won if the actions may be chosen in hindsight.

No agent can do this, since an agent plays an episode only once. The figure shows how much room the
leaderboard may have. It is no upper bound, since more sequences would win more episodes.
"""

from collections.abc import Iterator
from itertools import repeat
from random import Random
from typing import Any

import numpy as np

from cope_agents.evaluation.results import standings
from cope_agents.evaluation.scoring.protocol import LIVE
from cope_gym import ORDERS, SEEDS, __version__
from cope_gym.envs.live_batch import Problems
from cope_gym.live.space import PLANNED, SEARCHING

SEQUENCES = 100  # The most that are tried on one episode.
_ACTIONS = 2 * len(ORDERS)


def _sequence(number: int, seed: int) -> Iterator[int]:
    """The first sequences are the constant actions. The others are random.

    Each random one draws its own probability of acting, so that some mostly wait and some hurry.
    """
    if number < _ACTIONS:
        yield from repeat(number)
    random = Random(f"sequence {number} for {seed}")
    acting = random.random()
    while True:
        yield random.randrange(len(ORDERS)) + len(ORDERS) * (random.random() < acting)


def can_be_won(problems: Problems, seed: int, sequences: int = SEQUENCES) -> bool:
    for number in range(sequences):
        search, actions = problems(seed), _sequence(number, seed)
        while search.status == SEARCHING:
            search.step(next(actions))
        if search.status == PLANNED:
            return True
    return False


def record() -> dict[str, Any]:
    """The scores on the protocol's test episodes, in the form of an entry's record."""
    scores = {}
    for name, task in LIVE.tasks.items():
        problems, seeds = Problems(name), SEEDS["test"][: task.episodes]
        wins = np.array([[can_be_won(problems, seed) for seed in seeds]], float)
        ones, episodes = np.ones(len(seeds)), [(task.family, seed) for seed in seeds]
        scores[name] = standings.task_score(wins, 0 * ones, ones, episodes, (None,), 1, True)

    def mean(tasks: Any) -> dict[str, float]:
        found = standings.figures(scores, list(tasks), {})
        return {key: round(float(found[key]), 5) for key in ("score", "interval")}

    return {
        "protocol": LIVE.name,
        "version": __version__,
        "overall": mean(LIVE.tasks),
        "groups": {name: mean(tasks) for name, tasks in LIVE.groups.items()},
        "tasks": {name: mean([name]) for name in LIVE.tasks},
    }
