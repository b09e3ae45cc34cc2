import copy
import json
import pickle
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3.common import env_checker
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from cope_agents.sb3 import CopeVecEnv
from cope_gym import Action, CopeError, Instance, Process, split_ranked
from cope_gym.envs.views import views_with
from helpers import DATA, random_instance, scaled

ID = "CoPE-Ranked-v0"
SMALL = [random_instance(seed) for seed in range(60)]
SOURCES = [
    {},
    {"family": "search15", "num_processes": 8, "top": 3},
    {"instances": SMALL, "reward": "expected", "max_episode_steps": 4},
]
same = partial(data_equivalence, exact=True)


@pytest.mark.parametrize("source", SOURCES[:2])
def test_both_checkers_pass(source):
    with warnings.catch_warnings(action="error"):
        check_env(gym.make(ID, **source))
        env_checker.check_env(gym.make(ID, **source))


@pytest.mark.parametrize("source", [{"family": "deadends"}, *SOURCES[1:]])
def test_it_is_the_same_mdp_and_every_action_is_legal(source):
    env = gym.make(ID, render_mode="ansi", **source)
    options = {key: value for key, value in source.items() if key != "top"}
    plain = gym.make("CoPE-v0", decisions="checkpoint", strict=True, render_mode="ansi", **options)
    view = env.unwrapped.batch.view
    env.action_space.seed(0)
    for seed in range(60):
        (seen, _), _, done = env.reset(seed=seed), plain.reset(seed=seed), False
        while not done:
            assert seen in env.observation_space
            offered, shown = env.unwrapped.offered_actions(), view.observe([plain.unwrapped.state])
            assert same((seen, offered), (shown.observations[0], shown.offered[0]))
            assert plain.unwrapped.action_masks()[offered].all()
            action = env.action_space.sample()
            seen, *outcome, info = env.step(action)
            _, *expected, plain_info = plain.step(info["action"])
            assert (outcome, info["action"]) == (expected, offered[action])
            assert info["is_success"] == plain_info["is_success"]
            done = outcome[1] or outcome[2]
        assert env.render() == plain.render()


@pytest.mark.parametrize("autoreset", list(AutoresetMode))
@pytest.mark.parametrize("source", SOURCES)
def test_native_equals_sync_vector_env(source, autoreset):
    native = gym.make_vec(ID, 4, autoreset_mode=autoreset, **source)
    plain = SyncVectorEnv([partial(gym.make, ID, **source)] * 4, autoreset_mode=autoreset)
    assert type(native).__name__ == "CopeRankedVectorEnv"
    assert same(native.reset(seed=5), plain.reset(seed=5))
    native.action_space.seed(0)
    for _ in range(30):
        assert np.array_equal(native.call("offered_actions"), plain.call("offered_actions"))
        actions = native.action_space.sample()
        result = native.step(actions)
        assert same(result, plain.step(actions))
        done = result[2] | result[3]
        if autoreset is AutoresetMode.DISABLED and done.any():
            assert same(*(envs.reset(options={"reset_mask": done}) for envs in (native, plain)))


@pytest.mark.parametrize("source", SOURCES)
def test_sb3_adapter_equals_dummy_vec_env(source):
    native = CopeVecEnv(4, id=ID, **source)
    plain = DummyVecEnv([lambda: Monitor(gym.make(ID, **source))] * 4)
    native.seed(3), plain.seed(3)
    assert same(native.reset(), plain.reset())
    for actions in np.random.default_rng(0).integers(native.action_space.n, size=(30, 4)):
        ours, theirs = native.step(actions), plain.step(actions)
        for info in [*ours[3], *theirs[3]]:
            info.pop("episode", None)
        assert same(ours, theirs) and same(native.reset_infos, plain.reset_infos)


def test_threads_and_copies_change_nothing():
    one, two = (gym.make_vec(ID, 300, threads=count) for count in (1, 2))
    assert same(one.reset(seed=0), two.reset(seed=0))
    for actions in np.random.default_rng(0).integers(one.single_action_space.n, size=(4, 300)):
        one, two = copy.deepcopy(one), pickle.loads(pickle.dumps(two))
        assert same(one.step(actions), two.step(actions))


def first_observation(instance):
    return gym.make(ID, instance=instance).reset()[0]


def test_the_unit_of_time_and_the_order_of_processes_do_not_matter():
    for instance in gym.make(ID).unwrapped.family.instances(20, "train"):
        seen = first_observation(instance)
        backwards = Instance(instance.processes[::-1], instance.actions)
        assert first_observation(scaled(instance, 7)) == pytest.approx(seen, abs=1e-4)
        assert first_observation(backwards) == pytest.approx(seen, abs=1e-4)


def test_every_field_on_an_instance_that_was_worked_by_hand():
    """`quick` takes 2 units, and `slow` 4. Each needs an action of 8 units of its own."""
    quick = Process({2: 0.5, "never": 0.5}, {9: 0.5, 20: 0.5}, ["a"])
    slow = Process({4: 0.8, "never": 0.2}, {11: 0.75, 13: 0.25}, ["b"])
    fields = split_ranked(
        first_observation(Instance([slow, quick], dict.fromkeys("ab", Action(8))))
    )
    both = 1 - 0.5 * 0.2
    # After 2 units without an action, `quick` keeps 0.25 of its 0.5, and `slow` all of its 0.8.
    # After 4, `quick` keeps 0.25 too, and `slow` 0.2.
    waiting = np.array([1 - 0.75 * 0.2, 1 - 0.8 * 0.75]) / both
    acting = np.array([0.5, 0.8]) / both
    balance = np.clip(0.5 + 3 * (acting - waiting), 0, 1)
    right = {
        **{"weight": 1, "any_chance": both, "best_chance": 0.8, "alive": 2 / 6},
        **{"can_compute": [1, 1], "can_execute": [1, 1], "same_action": [1, 0]},
        **{"shared_action": [0, 0], "prefix_length": [1 / 3, 1 / 3], "gap": np.sqrt([0.1, 0.2])},
        **{"chance": [0.5 / 0.8, 1], "rate": [1, 0.2 / 0.25], "rate_now": [0.5, 0.05 / 0.25]},
        **{"patience": [0.5, 0.25], "own_loss": np.sqrt([0.5, 0.75])},
        **{"compute_loss": np.sqrt(1 - waiting), "execute_loss": np.sqrt(1 - acting)},
        **{"surviving_rate": [0.25 / 0.45, 0.2 / 0.45], "head_start": [0.5 / 1.3, 1.2 / 1.3]},
        **{"step_balance": balance, "turn_balance": balance, "order_balance": [0.5, 0]},
    }
    assert list(fields) == list(right)
    for name, value in right.items():
        expected = value if np.ndim(value) == 0 else np.take(value, [0, 1, 1, 1])
        assert fields[name] == pytest.approx(expected, abs=1e-6), name


def test_every_legal_action_is_offered_where_all_processes_are_shown():
    for instance in SMALL[:30]:  # They have at most four processes.
        env = gym.make(ID, instance=instance).unwrapped
        env.reset()
        assert set(env.offered_actions()) == set(env.state.legal_actions())


def test_a_hopeless_instance_ends_at_the_first_step():
    env = gym.make(ID, instance=Instance([Process(5, 2)]))
    assert split_ranked(env.reset()[0])["chance"].max() == 0
    assert env.step(7)[1:3] == (0.0, True)


def test_the_spaces_depend_on_top_alone():
    envs = [gym.make(ID, family=name, top=3) for name in ("airport", "routes:num_processes=200")]
    for env in envs:
        assert views_with(env.observation_space, env.action_space) == [envs[0].unwrapped.batch.view]
        assert env.action_space == gym.spaces.Discrete(6) and env.unwrapped.top == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"top": 0}, "top"),
        ({"decisions": "unit"}, "decisions is an argument of CoPE-v0"),
        ({"observation": "full"}, "observation is an argument of CoPE-v0"),
        ({"tops": 3}, "did you mean 'top'"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(CopeError, match=words):
        gym.make(ID, **options)


def test_an_action_outside_the_space_is_refused():
    env, envs = gym.make(ID, top=2), gym.make_vec(ID, 2, top=2)
    for each, action in ((env, 4), (envs, [0, 4])):
        each.reset()
        with pytest.raises(CopeError, match="outside the action space, 0 to 3"):
            each.step(action)


def test_stored_episodes_replay():
    """They fix what `-v0` means: the order, the actions and every field."""
    for line in (DATA / "released" / "ranked-episodes.jsonl").read_text().splitlines():
        episode = json.loads(line)
        env = gym.make(ID, **episode["arguments"])
        total, played = env.reset(seed=episode["seed"])[0].astype(float), []
        for action in episode["actions"]:
            observation, _, terminated, _, info = env.step(action)
            total += observation
            played.append(info["action"])
        assert terminated and played == episode["played"]
        assert total == pytest.approx(episode["sum_of_observations"], abs=1e-3)
