"""Small models, and environments and wrappers to put them in."""

import random
from functools import cache

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecEnvWrapper,
)

from cope_gym import Draw, Instance, make_family

FAMILY = make_family("routes:num_processes=4")
INSTANCE = FAMILY(0)
OPTIONS = {"family": FAMILY, "decisions": "checkpoint"}
SAMPLED = {"episodes": 40, "seed": 3}


def bare(**options):
    return gym.make("CoPE-v0", **OPTIONS | options)


def vector(wrap=lambda env: env, **options):
    return DummyVecEnv([lambda: wrap(bare(**options))] * 4)


def model_in(env, algorithm=MaskablePPO, policy="MlpPolicy", **options):
    """Untrained, but with weights so large that its choices depend on what it sees."""
    model = algorithm(policy, env, seed=0, **options)
    with torch.no_grad():
        for weight in model.policy.parameters():
            weight.normal_(0, 0.3)
    return model


class Mirrored(VecEnvWrapper):
    def reset(self):
        return 1 - self.venv.reset()

    def step_wait(self):
        seen, *rest = self.venv.step_wait()
        return 1 - seen, *rest


class Repeated(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if result[2] else self.env.step(action)


class Sticky(gym.Wrapper):
    def step(self, action):
        return self.env.step(0 if np.random.random() < 0.02 else action)


class Deaf(gym.Wrapper):
    """Resets twice, passes nothing on, and hides who won."""

    def reset(self, **_):
        self.env.reset()
        return self.env.reset()

    def step(self, action):
        seen, _, terminated, truncated, _ = self.env.step(action)
        return seen, 0.0, terminated, truncated, {}


def only_computing(env):
    mask = env.unwrapped.action_masks()
    return mask & (np.arange(len(mask)) < 4) if mask[:4].any() else mask


def by_stepping(model, env, draws):
    """The share won of these draws, by the loop that a user would write."""
    wins = 0
    for draw in draws:
        env.set_options({"instance_seed": 0, **draw.options()})
        seen, done = env.reset(), [False]
        while not done[0]:
            masks = np.stack(env.env_method("action_masks"))
            action = model.predict(seen, action_masks=masks, deterministic=True)[0]
            seen, _, done, infos = env.step(action)
        wins += infos[0]["is_success"]
    return wins / len(draws)


@cache
def recorded(count=12):
    source = random.Random(0)

    def drawn(part):
        distributions = [getattr(process, part) for process in INSTANCE.processes]
        return [source.choices(list(each), list(each.values()))[0] for each in distributions]

    draws = [Draw(drawn("completion_time"), drawn("deadline")) for _ in range(count)]
    return Instance(INSTANCE.processes, INSTANCE.actions, "recorded", draws)
