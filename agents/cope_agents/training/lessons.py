"""Examples for a warm start: states near optimal play, with each action's exact value."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cope_agents.ppo.storage import read_arrays, write_arrays
from cope_agents.ppo.tokens import Tokens, tokenize
from cope_agents.solver.engine import Engine
from cope_gym import CopeError, Family
from cope_gym.envs.single import CopeEnv
from cope_gym.errors import located

LESSON_SIZE = 512
_PER_FILE = 50
_FORMAT = "cope-lessons/1"
_TEMPERATURES = (0.003, 0.01, 0.03)  # Of the teacher's own play, so that it meets mistakes too.
_LEAST_WEIGHT = 0.05
_KEPT = {1: 0.1, 2: 0.5}  # Of the many easy states with so few processes alive.
_PATIENCE = 10  # Unsolved instances in a row.
_LIMITS = 5.0, 200.0  # Seconds and MiB for one state; an instance beyond them is left out.


class Lesson(NamedTuple):
    tokens: Tokens
    values: np.ndarray  # [state, action]; -1 where illegal


def _examples(family: Family, decisions: str, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    env = CopeEnv(family=family, decisions=decisions, reward="expected")
    env.reset(seed=seed)
    random, unsolved = env.np_random, 0
    while unsolved < _PATIENCE:
        observation, info = env.reset()
        problem, position = env.batch.tables(0)
        engine = Engine(problem, True, *_LIMITS)
        temperature = _TEMPERATURES[random.integers(len(_TEMPERATURES))]
        done = False
        while not done and observation[0] > _LEAST_WEIGHT:
            found = engine.action_values(position, env.batch.mode, info["action_mask"])
            unsolved = unsolved + 1 if found is None else 0
            if found is None:
                break
            if random.random() < _KEPT.get(position.now["alive"], 1) * observation[0] ** 0.5:
                yield observation, found
            noisy = np.where(found < 0, -np.inf, found / temperature)
            action = np.argmax(noisy + random.gumbel(size=len(found)))
            observation, _, done, _, info = env.step(action)
    raise CopeError(f"{family.name} is too hard to solve for a warm start; train without one")


def _new_lessons(family: Family, decisions: str, seed: int, count: int) -> list[Lesson]:
    examples, lessons = _examples(family, decisions, seed), []
    for _ in range(count):
        observations, values = map(np.array, zip(*islice(examples, LESSON_SIZE), strict=True))
        lessons.append(Lesson(tokenize(observations, values.shape[1]), values.astype(np.float32)))
    return lessons


def lessons(
    family: Family, decisions: str, seed: int, count: int, folder: Path
) -> Iterator[Lesson]:
    """`count` lessons from training seeds. `folder` keeps them, in case the run is interrupted."""
    for first in range(0, count, _PER_FILE):
        file, size = folder / f"{first}.npz", min(_PER_FILE, count - first)
        if not file.exists():
            made = _new_lessons(family, decisions, (seed << 32) + first, size)
            arrays = {
                f"{k}.{part}": array
                for k, lesson in enumerate(made)
                for part, array in enumerate([*lesson.tokens, lesson.values])
            }
            write_arrays(file, {"format": _FORMAT}, arrays, overwrite=False)
        with located(file):
            arrays = read_arrays(file, _FORMAT)[1]
        for k in range(size):
            *tokens, values = (arrays[f"{k}.{part}"] for part in range(len(Tokens._fields) + 1))
            yield Lesson(Tokens(*tokens), values)
