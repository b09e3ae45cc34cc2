import warnings

import gymnasium as gym
import numpy as np
import pytest

from cope_gym.envs.single import CopeEnv
from helpers import random_legal


def warned(env, steps, legal=False):
    random, vector = np.random.default_rng(0), isinstance(env, gym.vector.VectorEnv)
    with warnings.catch_warnings(record=True, action="always") as said:
        masks = env.reset(seed=0)[1]["action_mask"]
        for _ in range(steps):
            _, _, done, _, info = env.step(random_legal(random, masks | (not legal)))
            masks = (env.reset()[1] if not vector and done else info)["action_mask"]
    return [str(each.message) for each in said]


@pytest.mark.parametrize("family", ["puzzle15", "routes", "airport"])
def test_ignoring_the_mask_is_told_once_with_both_remedies(family):
    for env, steps in (
        (gym.make("CoPE-v0", family=family), 7000),
        (gym.make_vec("CoPE-v0", 64), 200),
    ):
        (message,) = warned(env, steps)
        assert "MaskablePPO" in message and "CoPE-Ranked-v0" in message


def test_short_rollouts_and_legal_play_are_silent():
    assert not warned(gym.make("CoPE-v0"), 2000)
    assert not warned(gym.make_vec("CoPE-v0", 1024), 10)
    assert not warned(gym.make_vec("CoPE-v0", 64), 200, legal=True)
    assert not warned(gym.make_vec("CoPE-Ranked-v0", 64), 200)


def test_the_class_takes_one_dict_as_rllib_passes_it():
    env = CopeEnv({"family": "routes", "decisions": "checkpoint", "render_mode": "ansi"})
    assert (env.family.name, env.decisions, env.render_mode) == ("routes", "checkpoint", "ansi")
