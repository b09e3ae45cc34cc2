import json
import random

import gymnasium as gym
import numpy as np
import pytest

import cope_gym
from cope_agents import evaluate, solve
from cope_gym import Action, CopeError, Instance, Process, State
from helpers import random_instance, random_legal
from plain_model import Model


def draw(source, distribution):
    return source.choices(list(distribution), list(distribution.values()))[0]


@pytest.mark.parametrize("decisions", ["unit", "checkpoint"])
def test_compiled_rules_equal_the_plain_model_at_every_step(decisions):
    rewards = illegal = 0
    for seed in range(400):
        instance, source = random_instance(seed), random.Random(seed)
        model = Model(instance, decisions == "checkpoint")
        env = gym.make("CoPE-v0", instance=instance, decisions=decisions)
        for _ in range(3):
            hidden = {
                "completion_times": [draw(source, p.completion_time) for p in instance.processes],
                "deadlines": [draw(source, p.deadline) for p in instance.processes],
            }
            plain, (observation, info) = model.start, env.reset(options=hidden)
            while model.alive(plain):
                state, legal = env.unwrapped.state, model.legal(plain)
                assert (state.clock, state.wait, state.started) == plain[:3]
                assert state.spent == {i: plain.spent[i] for i in model.alive(plain)}
                assert info["action_mask"].nonzero()[0].tolist() == legal == state.legal_actions()
                assert np.array_equal(observation, state.observation())
                assert observation in env.observation_space
                action = source.choice(
                    legal if source.random() < 0.9 else range(env.action_space.n)
                )
                plain, expected = model.step(plain, action, **hidden)
                observation, reward, terminated, truncated, info = env.step(action)
                assert (reward, terminated, truncated) == (expected, not model.alive(plain), False)
                assert info["illegal_action"] == (action not in legal)
                assert info["is_success"] == (reward == 1)
                rewards, illegal = rewards + reward, illegal + info["illegal_action"]
    assert rewards > 100 and illegal > 50


def test_the_observed_chances_follow_from_the_distributions():
    family = cope_gym.make_family("puzzle15:num_processes=8")
    for instance in [*map(random_instance, range(150)), *family.instances(10, "train")]:
        model, source = Model(instance, blocks=True), random.Random(0)
        state = cope_gym.State(instance, "checkpoint")
        while not state.done:
            seen = cope_gym.split_observation(state.observation())
            for i, spent in state.spent.items():
                process = instance.processes[i]
                ahead = {
                    t: p for t, p in process.completion_time.items() if t == "never" or t > spent
                }
                for name, more in (("none", 0), ("one", 1), ("all", len(process.prefix))):
                    free, started = state.clock + state.wait, state.started
                    for action in process.prefix[started : started + more]:
                        action = instance.actions[action]
                        free, started = (
                            max(free, action.earliest_start) + action.duration,
                            started + 1,
                        )
                    chance = sum(
                        p * q
                        for t, p in ahead.items()
                        for d, q in process.deadline.items()
                        if t != "never"
                        and model.ready(i, max(state.clock + t - spent, free), 0, started) <= d
                    )
                    expected = chance / sum(ahead.values())
                    assert seen[f"chance_{name}"][i] == pytest.approx(expected, abs=1e-6)
            others = state.outcomes(source.choice(state.legal_actions())).others
            if not others:
                break
            state = others[0][1]


class PapersPolicy:
    """Example 2: think about the taxi for 4 minutes; failing that, board the train at 6."""

    deterministic = True

    def act(self, state):
        if state.clock < 4:
            return 1
        if state.clock == 6 and state.started == 0:
            return 2
        return 0


def test_the_papers_policy_for_example_2(airport):
    score = evaluate(PapersPolicy(), airport)
    assert score.exact and score.illegal == 0
    assert score.success == pytest.approx(0.85, abs=1e-12)


@pytest.mark.parametrize("decisions", ["unit", "checkpoint"])
def test_expected_reward_has_the_same_mean_and_less_variance(decisions):
    returns = {}
    for reward in ("sampled", "expected"):
        generator = np.random.default_rng(0)
        envs = gym.make_vec("CoPE-v0", 4000, family="routes", decisions=decisions, reward=reward)
        _, info = envs.reset(seed=0)
        total, running = np.zeros(4000), np.ones(4000, bool)
        while running.any():
            observations, paid, done, _, info = envs.step(
                random_legal(generator, info["action_mask"])
            )
            total += paid * running
            if reward == "expected":
                assert np.allclose(observations[running, 0], 1 - total[running], atol=1e-6)
            running &= ~done
        returns[reward] = total
    sampled, expected = returns.values()
    assert abs(sampled.mean() - expected.mean()) < 4 * sampled.std() / 4000**0.5
    assert expected.var() < 0.6 * sampled.var()


@pytest.mark.parametrize("reward", ["sampled", "expected"])
def test_optimal_play_in_the_environment_earns_the_optimum(airport, reward):
    env, agent, total = (
        gym.make("CoPE-v0", instance=airport, reward=reward),
        solve(airport).policy,
        0,
    )
    for seed in range(1500):
        env.reset(seed=seed)
        agent.reset(airport)
        done = False
        while not done:
            _, paid, done, _, info = env.step(agent.act(env.unwrapped.state))
            total += paid
            assert not info["illegal_action"]
    assert total / 1500 == pytest.approx(0.85, abs=0.035)


def test_the_authors_traces_replay(authors_folder, authors):
    traces = [json.loads(line) for line in (authors_folder / "traces.jsonl").open()]
    assert len(traces) == 270
    for trace in traces:
        instance = authors[trace["file"].removesuffix(".txt")]
        env, reward = gym.make("CoPE-v0", instance=instance), 0.0
        env.reset(options=instance.draws[trace["draw"]].options())
        for word in trace["actions"].split():
            _, reward, done, _, _ = env.step(int(word[1:]) + 20 * (word[0] == "b"))
            if done:
                break
        assert (reward == 1) == trace["success"]


def test_states_keep_their_weight_and_differ_in_what_was_started():
    state = State(Instance([Process(9, 30, ["a", "a"])], {"a": Action(1)}))
    state.weight = 0.5
    thought, acted = (state.outcomes(action).others[0][1] for action in (0, 1))
    both = acted.outcomes(0).others[0][1]
    assert (thought.key(), both.key()) == ((1, 0, 0, ((0, 1),)), (1, 0, 1, ((0, 1),)))
    assert both.observation()[0] == 0.5


@pytest.mark.parametrize("shape", [(1, 3), (2, 2)])
def test_a_shape_must_hold_the_instance(airport, shape):
    with pytest.raises(CopeError, match="smaller than the instance's"):
        State(airport, shape=shape)
