import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from stable_baselines3.common.env_util import make_vec_env

from cope_gym import Action, CopeError, IllegalActionError, Instance, Process
from helpers import random_instance, random_legal, run_python, scaled


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", ["airport", "puzzle15", "routes"])
@pytest.mark.parametrize("decisions", ["unit", "checkpoint"])
@pytest.mark.parametrize("reward", ["sampled", "expected"])
def test_both_checkers_pass(family, decisions, reward):
    env = gym.make("CoPE-v0", family=family, decisions=decisions, reward=reward)
    check_env(env.unwrapped, skip_render_check=True)
    sb3_check_env(env)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["Routes", "Deadends", "Search15"])
@pytest.mark.parametrize("decisions", ["unit", "checkpoint"])
@pytest.mark.parametrize("observation", ["summary", "full"])
def test_both_checkers_pass_on_each_id(name, decisions, observation):
    env = gym.make(f"CoPE-{name}-v0", decisions=decisions, observation=observation)
    check_env(env.unwrapped, skip_render_check=True)
    sb3_check_env(env)
    assert env.unwrapped.instance.name.startswith(name.lower())
    assert env.unwrapped.draws == ("recorded" if name == "Search15" else "model")


@pytest.mark.filterwarnings("error", "ignore:FigureCanvasAgg is non-interactive")
def test_the_checker_passes_with_every_render_mode():
    check_env(gym.make("CoPE-v0", family="airport").unwrapped)


def play(env, seed):
    generator, steps = np.random.default_rng(seed), [env.reset(seed=seed, options={})]
    while len(steps) == 1 or not steps[-1][2]:
        steps.append(env.step(random_legal(generator, steps[-1][-1]["action_mask"])))
    return steps


def test_a_seed_repeats_an_episode_and_every_result_is_fresh():
    env = gym.make("CoPE-v0")
    steps = play(env, 1)
    kept = copy.deepcopy(steps)
    assert not data_equivalence(play(env, 2), kept)
    assert data_equivalence(play(env, 1), kept, exact=True)
    assert data_equivalence(steps, kept, exact=True)
    _, reward, terminated, truncated, info = steps[-1]
    assert (type(reward), type(terminated), truncated) == (float, bool, False)
    assert info["action_mask"].dtype == np.int8 and info["action_mask"].any()


def test_each_reset_takes_another_training_instance():
    env, seeds = gym.make("CoPE-v0"), set()
    for seed in (0, None, None):
        env.reset(seed=seed)
        seeds.add(int(env.unwrapped.instance.name.rpartition("-")[2]))
    assert len(seeds) == 3 and min(seeds) >= 2_000_000
    env.reset(options={"instance_seed": 7})
    assert env.unwrapped.instance.name == "puzzle15-7"


@pytest.mark.parametrize(
    "instance",
    [
        Instance([Process({1: 1e-300, 2: 1e-17, 10**8: 1.0}, {-(10**8): 0.5, 10**8: 0.5})]),
        Instance([Process(5, 10**8, ["a"] * 999)], {"a": Action(10**5, earliest_start=9)}),
        Instance([Process(5, 9, ["a"] * 999), Process(1, 1)], {"a": Action(10**8)}),
        *(scaled(random_instance(seed), 10**6) for seed in range(10)),
    ],
)
def test_observations_stay_inside_the_space_on_extreme_instances(instance):
    env = gym.make("CoPE-v0", instance=instance, decisions="checkpoint", reward="expected")
    assert all(step[0] in env.observation_space for step in play(env, 0))


def test_a_hopeless_instance_ends_at_the_first_step():
    env = gym.make("CoPE-v0", instance=Instance([Process("never", 5)]), strict=True)
    _, info = env.reset()
    assert env.step(env.action_space.sample(info["action_mask"]))[1:4] == (0.0, True, False)


def test_actions_of_every_integer_type_and_no_others():
    env = gym.make("CoPE-v0", family="airport")
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    env.reset()
    for action in (0, np.uint8(0), np.array(0)):
        env.step(action)
    for action in (-1, 5, 2**70, 0.0, "0", None, np.array([0, 1])):
        with pytest.raises(CopeError):
            env.step(action)
    assert env.unwrapped.state.spent == {0: 3, 1: 0}


def test_strict_raises_and_changes_nothing():
    env = gym.make("CoPE-v0", family="airport", strict=True)
    env.reset()
    with pytest.raises(IllegalActionError, match="action 2 is illegal at time 0"):
        env.step(2)
    assert env.unwrapped.state.clock == 0


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_a_copy_keeps_the_running_episode(clone, mode):
    env = gym.make("CoPE-v0", num_processes=5, render_mode=mode)
    env.reset(seed=3)
    env.step(0)
    env.render()
    twin = clone(env)
    for _ in range(40):
        assert data_equivalence(env.step(1), twin.step(1), exact=True)
    assert data_equivalence(env.render(), twin.render())
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "rotes"}, "unknown family 'rotes' .did you mean 'routes'"),
        ({"num_process": 3}, "unknown option 'num_process'"),
        ({"num_processes": 0}, "num_processes must be at least 1"),
        ({"decisions": "block"}, "unknown decisions 'block'"),
        ({"reward": "dense"}, "unknown reward 'dense'"),
        ({"instance": "nowhere.json"}, "nowhere.json: no such file"),
        ({"family": "routes", "instance": "a.json"}, "only one of"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(CopeError, match=message):
        gym.make("CoPE-v0", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"deadlines": [30, 29]}, "given together"),
        ({"completion_times": [8], "deadlines": [30, 29]}, "1 entries for 2 processes"),
        ({"completion_times": [8, 5], "deadlines": [30, 29]}, "'taxi'.*5 has probability 0"),
        ({"completion_times": [8, 4], "deadlines": [31, 29]}, "'train'.*31 has probability 0"),
        ({"luck": 1}, "unknown option 'luck'"),
    ],
)
def test_bad_reset_options_are_named(options, message):
    with pytest.raises(CopeError, match=message):
        gym.make("CoPE-v0", family="airport").reset(options=options)


def test_a_replayed_time_past_the_last_deadline_is_never():
    env = gym.make("CoPE-v0", family="airport", decisions="checkpoint")
    env.reset(options={"completion_times": [31, 4], "deadlines": [30, 29]})
    env.step(2)
    assert env.step(0)[1:3] == (0.0, True)


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO])
def test_stock_learners_train_without_a_wrapper(algorithm):
    model = algorithm("MlpPolicy", gym.make("CoPE-v0"), n_steps=64, n_epochs=1, seed=0)
    before = model.policy.parameters_to_vector()
    assert not np.array_equal(model.learn(128).policy.parameters_to_vector(), before)


def test_masks_are_found_through_wrappers():
    envs = make_vec_env("CoPE-v0", 2, env_kwargs={"family": "airport"})
    envs.reset()
    assert get_action_masks(envs).tolist() == [[True, True, False, True, False]] * 2


def test_the_module_form_of_the_id_needs_no_import_and_loads_nothing_heavy():
    code = """
import sys, gymnasium
env = gymnasium.make("cope_gym:CoPE-v0", render_mode="rgb_array")
env.reset(), env.step(0)
print({"matplotlib", "torch", "cope_agents", "jsonschema"} & set(sys.modules))
"""
    assert run_python(code) == "set()"
