"""Two very simple policies on the ranked view, against which a learner should be judged."""

from typing import Any

import gymnasium as gym
import numpy as np

import cope_agents
from cope_gym import SEEDS, split_ranked
from leaderboard.learners import arguments
from leaderboard.training import BUDGET

# The cross-entropy method's population, elite, episodes for each member, and added noise. They were
# chosen on validation instances.
_MEMBERS, _ELITE, _EPISODES, _NOISE = 32, 8, 24, 0.2
# A ranked observation has so many values for the whole state, and for each place.
_HEADER, _ROW = 4, 18


def rule() -> cope_agents.Agent:
    """Execute for the first place if its `turn_balance` is over 0.5, and otherwise compute it."""
    return cope_agents.from_policy(
        lambda seen, _: 4 * (split_ranked(seen)["turn_balance"][:, 0] > 0.5), "CoPE-Ranked-v0"
    )


def _choose(weights: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return the action with the highest linear score.

    `weights` [N or 1, 2, 19] score computing and executing for a place, from its 18 values and a
    bias.
    """
    places = seen[:, _HEADER:].reshape(len(seen), -1, _ROW).transpose(0, 2, 1)
    return (
        (weights[..., :_ROW] @ places + weights[..., _ROW:]).reshape(len(seen), -1).argmax(axis=1)
    )


def linear(weights: Any, family: str) -> cope_agents.Agent:
    rates = np.array(weights)[None]
    return cope_agents.from_policy(
        lambda seen, _: _choose(rates, seen), gym.make(**arguments(family))
    )


def evolve(family: str, seed: int) -> Any:
    """Find the 38 weights of the linear policy by the cross-entropy method."""
    random, steps = np.random.default_rng(seed), 0
    envs = gym.make_vec(num_envs=_MEMBERS * _EPISODES, **arguments(family))
    mean, spread = np.zeros((2, _ROW + 1)), np.ones((2, _ROW + 1))
    while True:
        members = mean + spread * random.normal(size=(_MEMBERS, *mean.shape))
        # All members play the same episodes.
        seeds = np.tile(random.integers(SEEDS["train"].start, 2**31, _EPISODES), _MEMBERS)
        seen, _ = envs.reset(seed=seeds.tolist(), options={"instance_seed": seeds})
        weights, used = members.repeat(_EPISODES, axis=0), 0
        returns, running = np.zeros(len(seeds)), np.ones(len(seeds), bool)
        while running.any():
            seen, rewards, done, _, _ = envs.step(_choose(weights, seen))
            returns, used = returns + rewards * running, used + int(running.sum())
            running &= ~done
        # This generation exceeds the budget, so it is not used.
        if (steps := steps + used) > BUDGET:
            return mean.tolist()
        elite = members[np.argsort(-returns.reshape(_MEMBERS, -1).mean(axis=1))[:_ELITE]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + _NOISE * (1 - steps / BUDGET)
