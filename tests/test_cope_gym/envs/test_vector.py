from functools import partial
from threading import get_ident

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from cope_agents.sb3 import CopeVecEnv
from cope_gym import CopeError, IllegalActionError
from cope_gym.envs.batch import Batch
from helpers import random_instance, random_legal, same

SOURCES = [
    {"family": "puzzle15", "num_processes": 6},
    {"family": "routes", "timetabled": 0.5},
    {"family": "airport"},
    {"family": ["airport", "routes", "puzzle15"]},
    {"family": random_instance, "max_processes": 4, "max_actions": 3},
    {"family": "search15", "num_processes": 4, "observation": "full", "draws": "model"},
    {"family": "deadends", "max_episode_steps": 7},
    {"instances": [random_instance(seed) for seed in range(9)]},
]
MODES = [
    {"decisions": d, "reward": r} for d in ("unit", "checkpoint") for r in ("sampled", "expected")
]


def mostly_legal(generator, masks):
    return random_legal(generator, masks | (generator.random(masks.shape) < 0.02))


@pytest.mark.parametrize("autoreset", list(AutoresetMode))
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("source", SOURCES)
def test_native_equals_sync_vector_env(source, mode, autoreset):
    if source.get("family") == "search15" and mode["reward"] == "sampled":
        source = source | {"draws": "recorded"}
    native = gym.make_vec("CoPE-v0", 4, autoreset_mode=autoreset, **source, **mode)
    plain = SyncVectorEnv(
        [partial(gym.make, "CoPE-v0", **source, **mode)] * 4, autoreset_mode=autoreset
    )
    assert type(native).__name__ == "CopeVectorEnv"
    assert native.metadata["autoreset_mode"] is autoreset
    assert same(native.reset(seed=5), plain.reset(seed=5))
    generator, ended = np.random.default_rng(0), 0
    while ended < 6:
        actions = mostly_legal(generator, native.action_masks())
        result = native.step(actions)
        assert same(result, plain.step(actions))
        done = result[2] | result[3]
        ended += done.sum()
        if autoreset is AutoresetMode.DISABLED and done.any():
            assert same(*(envs.reset(options={"reset_mask": done}) for envs in (native, plain)))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("source", SOURCES[:2] + SOURCES[-2:])
def test_sb3_adapter_equals_dummy_vec_env(source, mode):
    native = CopeVecEnv(4, **source, **mode)
    plain = DummyVecEnv([lambda: Monitor(gym.make("CoPE-v0", **source, **mode))] * 4)
    native.seed(3), plain.seed(3)
    assert same(native.reset(), plain.reset())
    assert native.has_attr("action_masks") and not native.has_attr("nothing")
    assert native.get_attr("render_mode") == [None] * 4
    generator, results = np.random.default_rng(0), []
    while sum(ours[2].sum() for ours, _ in results) < 6:
        masks = native.env_method("action_masks")
        assert same(masks, plain.env_method("action_masks"))
        actions = mostly_legal(generator, np.array(masks))
        results.append((native.step(actions), plain.step(actions)))
        assert same(native.reset_infos, plain.reset_infos)
        for ours, monitored in zip(*(result[3] for result in results[-1]), strict=True):
            episode = monitored.pop("episode", {}) | {"t": 0}
            assert ours.pop("episode", {}) | {"t": 0} == pytest.approx(episode, abs=1e-6)
    assert all(same(*pair) for pair in results)  # Compared late, to catch a reused buffer.


def test_recorded_draws_replay_in_every_environment():
    envs = gym.make_vec("CoPE-v0", 50, family="airport", decisions="checkpoint")
    envs.reset(options={"completion_times": [8, 4], "deadlines": [30, 29]})
    assert envs.step(np.ones(50, int))[1].tolist() == [1.0] * 50


def test_bad_actions_raise_before_anything_moves():
    envs = gym.make_vec("CoPE-v0", 2, family="airport", strict=True)
    envs.reset(seed=0)
    for actions in ([0], [0, 5], [-1, 0], [0.0, 1.0]):
        with pytest.raises(CopeError):
            envs.step(np.array(actions))
    with pytest.raises(IllegalActionError, match="in environment 1"):
        envs.step([0, 2])
    assert envs.state(0).clock == 0


@pytest.mark.parametrize("autoreset", ["next_step", "same_step"])
@pytest.mark.parametrize(
    "options",
    [
        {"family": "search15", "num_processes": 5, "observation": "full"},
        {"family": ["airport", "routes", "puzzle15"], "reward": "expected"},
        {"family": ["routes", random_instance]},
    ],
)
def test_results_do_not_depend_on_threads(options, autoreset, monkeypatch):
    used, extend = set(), Batch.extend
    monkeypatch.setattr(Batch, "extend", lambda *given: (used.add(get_ident()), extend(*given)))
    options = options | {"decisions": "checkpoint", "autoreset_mode": autoreset}
    one, three = (gym.make_vec("CoPE-v0", 401, threads=count, **options) for count in (1, 3))
    assert same(one.reset(seed=0), three.reset(seed=0))
    for _ in range(8):
        actions = one.action_masks().argmax(axis=1)
        assert same(one.step(actions), three.step(actions))
    assert len(used) > 1


def test_an_ended_environment_ignores_its_action_or_must_be_reset():
    options = {"family": "airport", "decisions": "checkpoint", "strict": True}
    automatic = gym.make_vec("CoPE-v0", 2, **options)
    manual = gym.make_vec("CoPE-v0", 2, autoreset_mode="disabled", **options)
    with pytest.raises(gym.error.ResetNeeded):
        manual.reset(options={"reset_mask": np.array([True, False])})
    for envs in (automatic, manual):
        envs.reset(options={"completion_times": [8, 4], "deadlines": [30, 29]})
        assert envs.step([1, 1])[2].all()
    assert not automatic.step([4, 4])[4]["illegal_action"].any()
    with pytest.raises(gym.error.ResetNeeded):
        manual.step([0, 0])
