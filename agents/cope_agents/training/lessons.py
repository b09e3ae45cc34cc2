"""Examples for a warm start: states near optimal play, with each action's exact value."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from cope_agents.ppo.tokens import Tokens, tokenize
from cope_agents.solver.engine import Engine
from cope_gym import Family
from cope_gym.envs.single import CopeEnv

_TEMPERATURES = (0.003, 0.01, 0.03)  # Of the teacher's own play, so that it meets mistakes too.
_LEAST_WEIGHT = 0.02
_SHARE_OF_EASY = 0.15  # Of the many states with one process left.
_LIMITS = 5.0, 200.0  # Seconds and MiB for one state; an instance beyond them is left out.


class Lesson(NamedTuple):
    tokens: Tokens
    values: np.ndarray  # [state, action]; -1 where illegal


def _examples(family: Family, decisions: str, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    env = CopeEnv(family=family, decisions=decisions, reward="expected")
    env.reset(seed=seed)
    random = env.np_random
    while True:
        observation, info = env.reset()
        problem, position = env.batch.tables(0)
        engine = Engine(problem, True, *_LIMITS)
        temperature = _TEMPERATURES[random.integers(len(_TEMPERATURES))]
        done = False
        while not done and observation[0] > _LEAST_WEIGHT:
            found = engine.action_values(position, env.batch.mode, info["action_mask"])
            if found is None:
                break
            if position.now["alive"] > 1 or random.random() < _SHARE_OF_EASY:
                yield observation, found
            noisy = np.where(found < 0, -np.inf, found / temperature)
            action = np.argmax(noisy + random.gumbel(size=len(found)))
            observation, _, done, _, info = env.step(action)


def lessons(family: Family, decisions: str, size: int, seed: int) -> Iterator[Lesson]:
    """Endless batches of `size` states, from training seeds."""
    examples = _examples(family, decisions, seed)
    while True:
        observations, values = map(np.array, zip(*islice(examples, size), strict=True))
        yield Lesson(tokenize(observations, values.shape[1]), values.astype(np.float32))
