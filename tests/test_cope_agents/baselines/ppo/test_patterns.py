import gymnasium as gym
import numpy as np
import pytest

from cope_agents.baselines.ppo import patterns
from cope_agents.baselines.ppo.features import FEATURES
from cope_agents.baselines.ppo.states import States, states_of
from cope_agents.baselines.ppo.tokens import tokenize
from cope_gym import Action, Instance, Process, State, make_family
from cope_gym.mdp.layout import decode
from helpers import random_legal


def by_process(instance):
    """The pattern inputs in the first state, without their shift and scale."""
    state = State(instance, "checkpoint")
    tokens = tokenize(states_of(state), state.mode, patterns=True)
    assert (tokens.features[:, :FEATURES] == tokenize(states_of(state), state.mode).features).all()
    return (tokens.features[tokens.processes.argsort(), FEATURES:] + 0.5) / 2


def test_a_small_tree_has_its_known_patterns():
    deadlines = {"abab": 50, "abac": 60, "abc": 50, "c": 40, "": 50}
    processes = [Process(3, deadline, list(prefix)) for prefix, deadline in deadlines.items()]
    rows = by_process(Instance(processes, dict.fromkeys("abc", Action(1))))
    seen = rows.view(patterns.INPUTS)[:, 0]
    assert seen["length_is"].argmax(axis=1).tolist() == [4, 4, 3, 1, 0]
    assert seen["rank_is"].argmax(axis=1).tolist() == [1, 0, 1, 2, 1]
    assert [np.flatnonzero(row).tolist() for row in seen["repeats"]] == [[1, 5], [5], [], [], []]
    pairs = seen[[name for name in seen.dtype.names if name.endswith(("_end", "_within"))]].tolist()
    assert pairs[0] == (0.5, 0, 1, 1, 0, 0, 0)  # Prefixes go on from "ab" and from "ba".
    assert pairs[1] == (0.5, 0, 0, 0, 1, 0, 0)
    assert not np.any(pairs[3:])
    assert seen["kin"][0].tolist() == [(0, 0.5, 1, 0), (0, 0.5, 0, 0), (0, 0, 0, 0)]
    assert seen["kin"][2, 0].tolist() == pytest.approx((2 / 6, 0, 0, 0))


def test_patterns_depend_on_no_name_and_no_order():
    for instance in make_family("search15").instances(10, "validation"):
        names = dict(zip(instance.actions, "dacb", strict=True))
        processes = [
            Process(p.completion_time, p.deadline, [names[name] for name in p.prefix])
            for p in instance.processes[::-1]
        ]
        other = Instance(processes, dict.fromkeys("abcd", Action(3)))
        assert np.allclose(by_process(other)[::-1], by_process(instance))


def test_a_full_observation_gives_the_patterns_of_its_state():
    envs = gym.make_vec("CoPE-Search15-v0", 16, decisions="checkpoint", observation="full")
    random, _ = np.random.default_rng(0), envs.reset(seed=0)
    for _ in range(4):
        problems, now, live, _, mode = decode(
            envs.step(random_legal(random, envs.action_masks()))[0]
        )
        seen = tokenize(States(problems, np.arange(16), now, live), mode, patterns=True)
        own = [tokenize(states_of(envs.state(k)), mode, patterns=True) for k in range(16)]
        wanted = np.concatenate([tokens.features for tokens in own])
        assert len(wanted) and np.allclose(seen.features[:, FEATURES:], wanted[:, FEATURES:])
