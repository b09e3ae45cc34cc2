"""`CoPE-Live-v0` keeps the libraries' conventions, and runs the search of `plan_and_act`."""

import copy
import pickle
import warnings
from functools import partial
from random import Random
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from sb3_contrib import MaskablePPO
from stable_baselines3.common import env_checker
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from cope_agents import plan_and_act
from cope_agents.sb3 import CopeVecEnv
from cope_gym import ORDERS, PROBLEMS, SEEDS, CopeError, make_problem, split_live
from cope_gym.live.catalogue import TRAINING
from helpers import same
from live_problems import Line, Table, random_case

ID, ACTIONS = "CoPE-Live-v0", 2 * len(ORDERS)
make = partial(gym.make, ID)


def play(env, seed, limit=10**6):
    """Random actions, with what each returned."""
    draw, steps = Random(seed), []
    while len(steps) < limit and not (steps and steps[-1][3]):
        steps.append((action := draw.randrange(ACTIONS), *env.step(action)))
    return steps


@pytest.mark.parametrize("problem", [None, "pegs", random_case])
def test_both_checkers_pass(problem):
    with warnings.catch_warnings(action="error"):
        check_env(make(problem=problem, render_mode="ansi").unwrapped, skip_render_check=True)
        env_checker.check_env(make(problem=problem))


@pytest.mark.parametrize("name", [*PROBLEMS, None])
def test_plan_and_act_sees_and_does_the_same_step_for_step(name):
    """It is given the four members alone, so a built-in problem is then expanded in Python."""
    case = partial(make_problem, name) if name else random_case
    env = make(problem=name or random_case)
    for seed in range(4 if name else 60):
        first = env.reset(options={"instance_seed": seed})[0]
        steps, shown = play(env, seed), []
        actions = (step[0] for step in steps)

        def agent(observation, actions=actions, shown=shown):
            shown.append(observation.copy())
            return next(actions)

        problem, deadline, rate = case(seed)
        members = {key: getattr(problem, key) for key in ("start", "steps", "estimate", "is_goal")}
        outcome = plan_and_act(SimpleNamespace(**members), deadline, rate=rate, agent=agent)
        seen = [first, *(step[1] for step in steps[:-1])]
        assert np.array_equal(shown, seen) or (not shown and not first.any())
        assert all(each in env.observation_space for each in seen)
        assert [step[2] for step in steps] == [0] * (len(steps) - 1) + [outcome.success]
        assert steps[-1][5]["is_success"] == outcome.success and not steps[-1][4]


def test_fields_of_a_search_that_was_worked_by_hand():
    """From the start: a way of 2 to a state that looks 4 from a goal, and one of 4 and 12."""
    problem = Table({0: [("near", 1, 2), ("far", 2, 4)], 1: [("back", 0, 2), ("on", 3, 4)]}, {9})
    problem.estimates = {0: 5, 1: 4, 2: 12, 3: 1}
    env = make(problem=lambda _: (problem, 13, 1))
    seen = split_live(env.reset(seed=0)[0])
    expected = {"time_left": 12 / 13, "progress": 0.2, "timely": 0.5, "first_steps": 0.5}
    expected |= {"slack": 0.5, "share": 0.5, "agreement": 1, "way_back": 0, "duration": 0.4}
    expected |= {"forecast": 1 - (2 + 4 * (2 + 9) / (1 + 9)) / 12, "doomed": 0, "flat": 0}
    for name, value in expected.items():
        assert seen[name] == pytest.approx(value), name
    seen = split_live(np.array([env.step(0)[0]] * 3))
    assert seen["way_back"].tolist() == [[1] * len(ORDERS)] * 3
    assert seen["slack"] == pytest.approx(4 / 11) and seen["ways_back"] == pytest.approx(1)


def test_steps_that_change_nothing_and_steps_into_dead_ends_are_counted():
    problem = Table({0: [(step, step) for step in range(1, 5)]}, {9})
    problem.estimates = {0: 3, 1: 3, 2: 3, 3: 2, 4: np.inf}
    seen = split_live(make(problem=lambda _: (problem, 13, 1)).reset(seed=0)[0])
    assert (seen["flat"], seen["doomed"] ** 2) == (2 / 4, 1 / 4)


@pytest.mark.parametrize("scale", [1e-200, 1e-30, 1e30, 1e200])
def test_extreme_problems_stay_inside_the_space(scale):
    def extreme(seed):
        problem, deadline, rate = random_case(seed)
        problem.estimates = {state: scale * value for state, value in problem.estimates.items()}
        return problem, deadline * max(scale**0.05, 1), rate

    env = make(problem=extreme)
    for seed in range(40):
        assert env.reset(seed=seed)[0] in env.observation_space
        assert all(step[1] in env.observation_space for step in play(env, seed))


@pytest.mark.parametrize(("problem", "reward"), [(Line(0), 1), (Line(1), 1), (Table({}, {1}), 0)])
def test_a_search_that_ends_at_once_is_paid_by_the_first_step(problem, reward):
    env = make(problem=lambda _: (problem, 9, 1))
    assert env.reset(seed=0)[1]["action_mask"].all()
    assert env.step(0)[1:3] == (reward, True) and env.step(0)[1:3] == (0, True)


@pytest.mark.parametrize("autoreset", list(AutoresetMode))
@pytest.mark.parametrize("options", [{}, {"problem": random_case}, {"max_episode_steps": 5}])
def test_native_equals_sync_vector_env(options, autoreset):
    native = gym.make_vec(ID, 4, autoreset_mode=autoreset, **options)
    plain = SyncVectorEnv([partial(make, **options)] * 4, autoreset_mode=autoreset)
    assert same(native.reset(seed=5), plain.reset(seed=5))
    generator, ended = np.random.default_rng(0), 0
    while ended < 12:
        result = native.step(actions := generator.integers(ACTIONS, size=4))
        assert same(result, plain.step(actions))
        ended += (done := result[2] | result[3]).sum()
        if autoreset is AutoresetMode.DISABLED and done.any():
            assert same(*(envs.reset(options={"reset_mask": done}) for envs in (native, plain)))


def test_sb3_adapter_equals_dummy_vec_env():
    pair = CopeVecEnv(4, id=ID), DummyVecEnv([lambda: Monitor(make())] * 4)
    for envs in pair:
        envs.seed(3)
    assert same(*(envs.reset() for envs in pair))
    for actions in np.random.default_rng(0).integers(ACTIONS, size=(150, 4)):
        results = [envs.step(actions) for envs in pair]
        for info in (*results[0][3], *results[1][3]):
            info.get("episode", {}).pop("t", None)
        assert same(*results)


def test_info_tells_the_task_the_seed_and_why_an_episode_was_lost():
    env, reasons = make(problem=["pegs", random_case]), set()
    for seed in range(40):
        first, last = env.reset(seed=seed)[1], play(env, seed)[-1][5]
        task, played = last["task"], last["instance_seed"]
        assert (first["task"], first["instance_seed"], first["reason"]) == (task, played, None)
        problem, deadline, rate = random_case(played) if played % 2 else make_problem(task, played)
        draw = Random(seed)
        agent = partial(lambda draw, _: draw.randrange(ACTIONS), draw)
        outcome = plan_and_act(problem, deadline, rate=rate, agent=agent)
        assert task == ("pegs", "random_case")[played % 2] and last["reason"] == outcome.reason
        reasons.add(outcome.reason)
    assert len(reasons) == 3


@pytest.mark.parametrize("name", [ID, "CoPE-Routes-v0"])
def test_a_vector_tells_each_environments_seed(name):
    pair = [gym.make_vec(name, 3, mode) for mode in ("sync", "vector_entry_point")]
    for seed, seeds in (1, (1, 2, 3)), ([None, 9, None], (1, 9, 3)), (None, (1, 9, 3)):
        for envs in pair:
            envs.reset(seed=seed)
            assert envs.get_attr("np_random_seed") == seeds
        assert same(*([each.random() for each in envs.get_attr("np_random")] for envs in pair))


def test_a_masking_learner_finds_the_masks():
    model = MaskablePPO("MlpPolicy", make_vec_env(ID, 2), n_steps=32, n_epochs=1, seed=0)
    assert model.learn(64).rollout_buffer.action_masks.all()


@pytest.mark.parametrize("problem", ["boxes", random_case])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_keeps_the_running_episode_and_those_to_come(problem, clone):
    env = make(problem=problem, render_mode="rgb_array")
    env.reset(seed=3), env.step(0), env.render()
    other = clone(env)
    for seed in range(3):
        assert same(play(env, seed), play(other, seed)) and same(env.reset(), other.reset())


def test_a_step_returns_new_objects_and_checks_its_action():
    env = make(problem="tiles")
    env.reset(seed=0)
    one, other = env.step(np.int8(0)), env.step(np.array(1))
    assert not np.shares_memory(one[0], other[0]) and one[4]["action_mask"].dtype == np.int8
    assert not np.shares_memory(one[4]["action_mask"], other[4]["action_mask"])
    for action in (-1, ACTIONS, 1.5, None):
        with pytest.raises(CopeError):
            env.step(action)


@pytest.mark.parametrize("split", SEEDS)
def test_a_split_has_its_own_seeds_and_the_default_mix_no_unseen_problem(split):
    seeds, mixed = [], make(split=split).unwrapped
    env = make(problem=lambda seed: seeds.append(seed) or random_case(seed), split=split)
    names = set()
    for seed in range(120):
        env.reset(seed=seed), mixed.reset(seed=seed)
        names.add(mixed.batch.searches[0].problem.name)
    assert all(seed in SEEDS[split] for seed in seeds) and names == set(TRAINING)


@pytest.mark.parametrize("problem", [None, "pegs", ["maze", random_case]])
def test_a_spec_goes_through_json(problem):
    env = make(problem=problem)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert all(data_equivalence(env.reset(seed=k), again.reset(seed=k)) for k in range(6))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"problem": "mase"}, "did you mean 'maze'"),
        ({"problem": Line()}, "a function from a seed"),
        ({"problem": []}, "empty list"),
        ({"problem": lambda _: Line()}, r"problem\(\d+\).*deadline"),
        ({"problem": lambda _: (Line(), -1, 1)}, r"problem\(\d+\).*deadline must be more than 0"),
        ({"family": "routes"}, "family"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(CopeError, match=message):
        make(**options).reset()


@pytest.mark.parametrize("problem", [*PROBLEMS, lambda _: (Line(9), 20, 2)])
def test_a_picture_follows_the_search(problem):
    env = make(problem=problem, render_mode="rgb_array")
    env.reset(seed=3)
    first, _, last = env.render(), play(env, 0), env.render()
    assert first.shape == last.shape == (400, 800, 3) and first.dtype == np.uint8
    assert (first != last).any()


def test_the_text_shows_the_maze_the_searched_cells_and_the_agent():
    env = make(problem=lambda _: (make_problem("maze", 0)[0], 99, 2), render_mode="ansi")
    env.reset(seed=0)
    before = env.render().partition("\n")[2]
    env.step(len(ORDERS)), env.step(len(ORDERS))
    heading, _, after = env.render().partition("\n")
    assert "2 actions" in heading and after.count(".") >= 2 > before.count(".")
    assert after.index("@") != before.index("@") and after.index("*") == before.index("*")
