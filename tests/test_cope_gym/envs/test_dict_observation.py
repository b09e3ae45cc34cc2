import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3.common.vec_env import DummyVecEnv

from cope_agents.sb3 import CopeVecEnv
from cope_gym import HEADER_FIELDS, PROCESS_FIELDS, Instance, Process, split_observation
from cope_gym.envs.views import views_with
from helpers import random_instance, random_legal

SOURCES = [
    {"family": "deadends", "decisions": "checkpoint"},
    {"instances": [random_instance(seed) for seed in range(20)]},
    {"instance": Instance([Process({1: 0.5, 3: 0.5}, 2)])},
]
same = partial(data_equivalence, exact=True)


@pytest.mark.parametrize("source", SOURCES)
def test_it_names_the_parts_of_the_full_observation(source):
    env = gym.make("CoPE-v0", observation="dict", **source)
    with warnings.catch_warnings(action="error"):
        check_env(env, skip_render_check=True)
    full = gym.make("CoPE-v0", observation="full", padding=env.unwrapped.padding, **source)
    random = np.random.default_rng(0)
    for seed in range(10):
        (seen, info), (vector, _), done = env.reset(seed=seed), full.reset(seed=seed), False
        while not done:
            fields, state = split_observation(vector), env.unwrapped.state
            assert seen in env.observation_space and same(seen["action_mask"], info["action_mask"])
            assert same(seen, state.observation("dict", env.unwrapped.padding))
            assert np.array_equal(seen["header"], [fields[name] for name in HEADER_FIELDS])
            assert np.array_equal(seen["processes"].T, [fields[name] for name in PROCESS_FIELDS])
            assert all(same(seen[name], fields[name]) for name in ("spent", "lengths", "deadlines"))
            assert np.array_equal(seen["actions"][: state.shape[1], 0], fields["action_duration"])
            names = list(state.instance.actions)
            for index, row in enumerate(seen["prefix"]):
                alive = index in state.alive
                left = state.instance.processes[index].prefix[state.started :] if alive else ()
                assert [names[k] for k in row if k >= 0] == list(left)
                assert seen["next_action"][index] == (names.index(left[0]) if left else -1)
            action = random_legal(random, info["action_mask"])
            (seen, _, done, _, info), vector = env.step(action), full.step(action)[0]
    assert views_with(env.observation_space, env.action_space, seen) == [env.unwrapped.batch.view]


@pytest.mark.parametrize("autoreset", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_vectors_equal_their_plain_forms(autoreset):
    options = SOURCES[1] | {"observation": "dict", "decisions": "checkpoint"}
    makers = [partial(gym.make, "CoPE-v0", **options)] * 3
    native = gym.make_vec("CoPE-v0", 3, autoreset_mode=autoreset, **options)
    plain = SyncVectorEnv(makers, autoreset_mode=autoreset)
    adapter, dummy = CopeVecEnv(3, **options), DummyVecEnv(makers)
    adapter.seed(0), dummy.seed(0)
    assert same(native.reset(seed=0), plain.reset(seed=0))
    assert same(adapter.reset(), dict(dummy.reset()))
    for actions in np.random.default_rng(0).integers(4, size=(20, 3)):
        assert same(native.step(actions), plain.step(actions))
        ours, theirs = adapter.step(actions), dummy.step(actions)
        for info in ours[3]:
            info.pop("episode", None)
        assert same(ours, (dict(theirs[0]), *theirs[1:]))
