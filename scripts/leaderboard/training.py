"""One training run, with its learning curve on validation instances."""

import io
import json
from pathlib import Path
from time import process_time
from typing import Any

import gymnasium as gym
import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback

from cope_gym import SEEDS
from cope_gym.files.atomic import write_atomically
from leaderboard.learners import LEARNERS, arguments

VALIDATION = {"routes": 400, "deadends": 100, "search15": 2000}  # instances
_EPISODES, _POINTS = 2000, 10


def validate(model: Any, family: str) -> float:
    """The mean return of greedy play, on the same episodes every time."""
    masked = isinstance(model, MaskablePPO)
    envs = gym.make_vec(num_envs=_EPISODES, **arguments(family, ranked=not masked))
    seeds = SEEDS["validation"].start + np.arange(_EPISODES) % VALIDATION[family]
    observations, info = envs.reset(seed=0, options={"instance_seed": seeds})
    running, total = np.ones(_EPISODES, bool), 0.0
    while running.any():
        masks = {"action_masks": info["action_mask"]} if masked else {}
        actions = model.predict(observations, deterministic=True, **masks)[0]
        observations, rewards, done, _, info = envs.step(actions)
        total += rewards[running].sum()
        running &= ~done
    return total / _EPISODES


class _Curve(BaseCallback):
    def __init__(self, family: str, every: float) -> None:
        super().__init__()
        self._family, self._every = family, every
        self.points: list[tuple[int, float]] = []
        self.seconds = 0.0

    def note(self) -> None:
        began = process_time()
        self.points.append((self.model.num_timesteps, round(validate(self.model, self._family), 5)))
        self.seconds += process_time() - began

    def _on_step(self) -> bool:
        if len(self.points) < _POINTS and self.num_timesteps >= len(self.points) * self._every:
            self.note()
        return True


def train(name: str, family: str, seed: int, folder: Path) -> Path:
    """Returns the saved model, beside which its curve is. A finished run is not done again."""
    file = folder / f"{name}-{family}-{seed}.zip"
    if not file.exists():
        learner, began, saved = LEARNERS[name], process_time(), io.BytesIO()
        curve = _Curve(family, learner.steps / _POINTS)
        model = learner.make(family, seed).learn(learner.steps, curve)
        curve.note()
        model.save(saved)
        record = {"seconds": round(process_time() - began - curve.seconds), "curve": curve.points}
        write_atomically(file.with_suffix(".json"), json.dumps(record), overwrite=True)
        write_atomically(file, saved.getvalue())
        print(f"{file.stem}: {curve.points[-1][1]:.4f} after {record['seconds']} s", flush=True)
    return file
