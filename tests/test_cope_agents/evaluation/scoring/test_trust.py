"""What users' agents are shown, and what becomes of their claim to be deterministic."""

import itertools
import pickle
import random

import gymnasium as gym
import numpy as np
import pytest

from cope_agents import Agent, compare, evaluate, explain, from_policy
from cope_gym import CopeError, make_family
from cope_gym.kernel.compiler import timing
from helpers import random_instance
from user_agents import Picks

ROUTES = make_family("routes")


class Looking(Picks):
    first = None

    def act(self, state):
        Looking.first = Looking.first or (
            state.observation().tolist(),
            state.action_mask().tolist(),
        )
        return super().act(state)


def first_sight(score):
    Looking.first = None
    score(Looking(0))
    return Looking.first


@pytest.mark.parametrize("given", ["routes", "search15", ["airport", "routes"], random_instance])
def test_an_agent_sees_what_the_familys_environment_shows(given):
    family = make_family(given)
    seen, info = gym.make("CoPE-v0", family=family, draws="model").reset(
        options={"instance_seed": 0}
    )
    for score in [
        lambda agent: evaluate(agent, family(0)),
        lambda agent: evaluate(agent, pickle.loads(pickle.dumps(family(0)))),
        lambda agent: explain(agent, family(0), time_limit=0),
        lambda agent: compare(family, {"": agent}, count=1, draws="model", time_limit=0),
        lambda agent: compare([family(0)], {"": agent}, time_limit=0),
    ]:
        assert first_sight(score) == (seen.tolist(), info["action_mask"].tolist())


def test_an_agent_sees_what_a_folders_environment_shows(tmp_path):
    for name, instance in ("a", make_family("airport")(0)), ("b", ROUTES(0)):
        instance.save(tmp_path / f"{name}.json")
    seen, _ = gym.make("CoPE-v0", instances=tmp_path).reset(options={"instance_seed": 0})
    assert first_sight(lambda agent: compare(tmp_path, {"": agent}))[0] == seen.tolist()


class Fickle(Agent):
    deterministic = True

    def __init__(self, pick):
        self.pick, self.own, self.episodes = pick, random.Random(0), 0

    def reset(self, instance, seed=None):
        self.seed, self.coin, self.episodes = seed, random.random(), self.episodes + 1

    def act(self, state):
        return state.legal_actions()[-self.pick(self)]


@pytest.mark.parametrize(
    "pick",
    [
        lambda agent: random.random() < 0.02,
        lambda agent: agent.own.random() < 0.5,
        lambda agent: agent.coin < 0.5,
        lambda agent: agent.seed % 2,
        lambda agent: agent.episodes > 3,
    ],
)
def test_an_agent_that_only_claims_to_be_deterministic_is_sampled(pick):
    random.seed(0)
    score = evaluate(Fickle(pick), ROUTES(0), episodes=20)
    assert not score.exact and "said to be deterministic" in score.note
    found = explain(Fickle(pick), ROUTES(0), episodes=3)
    assert not found["exact"] and "said to be deterministic" in found["note"]
    with pytest.raises(CopeError, match="chose differently"):
        evaluate(Fickle(pick), ROUTES(0), exact=True)


@pytest.mark.parametrize("out", [False, True])
def test_a_study_checks_an_agent_once_for_each_source_and_all_its_rows_follow(out, tmp_path):
    class Counting(Picks):
        def reset(self, instance, seed):
            resets.append(instance.name)

    resets, agents = [], {"steady": Counting(0), "fickle": Fickle(lambda agent: agent.seed % 2)}
    options = {"episodes": 2, "out": tmp_path if out else None}
    compare("routes", agents, count=1, **options)
    resets.clear()
    steady, fickle = compare("routes", agents, count=6, **options)["summary"]
    assert (steady["exact"], fickle["exact"], *fickle["notes"].values()) == (6, 0, 6)
    assert len(resets) == 6 + 16 * (not out)  # Resuming plays one row again, and checks nothing.


def test_the_check_does_the_same_work_however_slow_the_agent_is(monkeypatch):
    clock = itertools.count(step=10)
    monkeypatch.setattr(timing, "perf_counter", lambda: next(clock))
    assert not evaluate(Fickle(lambda agent: agent.episodes == 16), ROUTES(0), episodes=2).exact


def test_memory_within_an_episode_is_deterministic_unless_copies_share_it():
    class Counting(Agent):
        deterministic = True

        def reset(self, instance, seed=None):
            self.steps = 0

        def act(self, state):
            self.steps += 1
            return state.alive[self.steps % len(state.alive)]

    class Sharing(Counting):
        def fork(self):
            return self

    instance = make_family("deadends:num_processes=4")(0)
    Counting.decisions = "checkpoint"
    assert evaluate(Counting(), instance).exact and not evaluate(Sharing(), instance).exact


def test_a_function_that_only_claims_it_is_sampled_and_repeats():
    def noisy(seen, masks):
        return (np.random.random(masks.shape) * masks).argmax(axis=1)

    agent = from_policy(noisy, gym.make("CoPE-v0", family="airport"), deterministic=True)
    first, second = (evaluate(agent, make_family("airport")(0)) for _ in range(2))
    assert not first.exact and "said to be" in first.note and first.success == second.success


@pytest.mark.parametrize("deterministic", [True, False])
def test_what_an_agent_writes_changes_no_score(deterministic):
    class Scribbling(Picks):
        def act(self, state):
            for table in state.problem:
                table[:] = np.zeros(1, table.dtype)
            state.instance.processes[0].deadline._points.clear()
            action, state.position.now["clock"] = state.alive[0], 10**6
            return action

    class Tidy(Picks):
        def act(self, state):
            return state.alive[0]

    Scribbling.deterministic = Tidy.deterministic = deterministic
    rows = [
        compare(ROUTES(0), {"mine": kind(0), "dp": "max-let-dp"}, episodes=10)["results"]
        for kind in (Scribbling, Tidy)
    ]
    assert [row["success"] for row in rows[0]] == [row["success"] for row in rows[1]]
