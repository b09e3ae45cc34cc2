"""What Gymnasium's tools, Stable-Baselines3, TorchRL and Minari expect of an environment."""

from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from cope_agents.sb3 import CopeVecEnv
from cope_gym import SEEDS, CopeError, IllegalActionError, make_family
from helpers import DATA, random_instance


@pytest.mark.parametrize(
    "source", [{}, {"family": random_instance}, {"instance": random_instance(0)}]
)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_also_a_type_error(make, source):
    with pytest.raises(TypeError, match="unexpected keyword argument 'decision'") as caught:
        make("CoPE-v0", decision="unit", **source)
    assert isinstance(caught.value, CopeError) and "did you mean 'decisions'" in str(caught.value)


@pytest.mark.parametrize(
    "make", [gym.make, partial(gym.make_vec, autoreset_mode=AutoresetMode.SAME_STEP)]
)
@pytest.mark.parametrize(
    "options",
    [
        {"instance": Path(DATA, "airport.json")},
        {"instance": make_family("search15")(0), "draws": "recorded"},
        {"instances": (random_instance(1), DATA / "airport.json")},
        {"family": random_instance, "max_actions": np.int32(5), "strict": np.False_},
        {"family": make_family("puzzle15", buckets=None, num_processes=3)},
        {"family": make_family(["airport", "routes:timetabled=0.5", [random_instance(2)]])},
        {"family": make_family([random_instance(2)])},
    ],
)
def test_a_spec_goes_through_json(make, options):
    env = make("CoPE-v0", **options)
    again = getattr(make, "func", make)(EnvSpec.from_json(env.spec.to_json()))
    for seed in range(6):
        assert data_equivalence(env.reset(seed=seed), again.reset(seed=seed), exact=True)


def test_a_spec_that_cannot_be_json_says_why():
    env = gym.make("CoPE-v0", family=lambda seed: random_instance(seed), max_episode_steps=9)
    with pytest.raises(CopeError, match="at the top of a module"):
        env.spec.to_json()


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_call_get_attr_and_set_attr(mode):
    envs = gym.make_vec("CoPE-Routes-v0", 3, mode, render_mode="ansi", disable_env_checker=True)
    envs.set_attr("split", ["test", "train", "validation"])
    envs.set_attr("strict", [False, True, False])
    envs.set_attr("label", "mine")
    observations, info = envs.reset(seed=0)
    assert np.array_equal(envs.call("action_masks"), info["action_mask"])
    assert np.array_equal([state.observation() for state in envs.get_attr("state")], observations)
    for instance, split in zip(envs.get_attr("instance"), envs.get_attr("split"), strict=True):
        assert int(instance.name.partition("-")[2]) in SEEDS[split]
    assert envs.get_attr("split") == ("test", "train", "validation")
    assert envs.get_attr("label") == ("mine",) * 3 and envs.call("render") == envs.render()
    assert envs.get_attr("action_space") == (envs.single_action_space,) * 3
    illegal, legal = info["action_mask"].argmin(axis=1), info["action_mask"].argmax(axis=1)
    assert envs.step(np.where([1, 0, 1], illegal, legal))[4]["illegal_action"].sum() == 2
    with pytest.raises(IllegalActionError):
        envs.step(illegal)
    with pytest.raises(CopeError, match="decisions is fixed"):
        envs.set_attr("decisions", "checkpoint")
    with pytest.raises(AttributeError):
        envs.call("nothing")


@pytest.mark.parametrize(
    "options", [{"instance_seed": np.array([4, 2])}, [{"instance_seed": 4}, {"instance_seed": 2}]]
)
def test_each_environment_has_its_own_reset_options(options):
    envs = gym.make_vec("CoPE-Routes-v0", 2)
    envs.reset(options=options)
    assert [instance.name for instance in envs.get_attr("instance")] == ["routes-4", "routes-2"]


def sb3_pair(count, **options):
    pair = (
        CopeVecEnv(count, **options),
        DummyVecEnv([partial(gym.make, "CoPE-v0", **options)] * count),
    )
    for envs in pair:
        envs.seed(0)
        envs.reset()
    return pair


def test_sb3s_options_and_methods():
    native, plain = sb3_pair(3, family="routes")
    for envs in (native, plain):
        envs.set_options([{}, {"instance_seed": 3}, {}])
    assert np.array_equal(native.reset(), plain.reset())
    for name, options in (("reset", {"seed": 5}), ("action_masks", {})):
        ours, theirs = (envs.env_method(name, indices=[2], **options) for envs in (native, plain))
        assert data_equivalence(ours, theirs, exact=True)
    assert native.get_attr("instance") == plain.get_attr("instance")


def test_set_attr_takes_effect_through_sb3():
    for envs in sb3_pair(2, family="airport"):
        envs.set_attr("strict", True, indices=1)
        assert envs.env_method("get_wrapper_attr", "strict") == [False, True]
        assert envs.step(np.array([2, 0]))[3][0]["illegal_action"]
        with pytest.raises(IllegalActionError):
            envs.step(np.array([0, 2]))


def test_the_render_mode_can_be_set_later():
    env = gym.make("CoPE-v0", family="airport")
    env.reset()
    env.render_mode = "ansi"
    env.step(0)
    with pytest.raises(gym.error.ResetNeeded):
        env.render()
    env.reset()
    assert "taxi" in env.render()


def test_with_the_expected_reward_success_is_a_fair_sample():
    def ends(reward):
        envs = gym.make_vec("CoPE-Routes-v0", 300, reward=reward, decisions="checkpoint")
        info, success = envs.reset(seed=0)[1], np.full(300, -1)
        while (success < 0).any():
            _, _, done, _, info = envs.step(info["action_mask"].argmax(axis=1))
            assert not (info["is_success"] & ~done).any()
            success = np.where(done & (success < 0), info["is_success"], success)
        return success

    assert np.array_equal(ends("expected"), ends("sampled")) and 0.1 < ends("sampled").mean() < 0.9


def test_sb3_logs_returns_and_successes():
    envs = CopeVecEnv(16, family="airport", decisions="checkpoint", reward="expected")
    model = PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0, stats_window_size=999).learn(1)
    returns = [episode["r"] for episode in model.ep_info_buffer]
    assert np.mean(returns) > 0.1
    assert np.mean(model.ep_success_buffer) == pytest.approx(np.mean(returns), abs=0.1)
