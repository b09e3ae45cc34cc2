from collections import defaultdict

import gymnasium as gym
import numpy as np
import pytest

from cope_gym import Action, CopeError, Instance, Process, State, split_observation
from cope_gym.kernel.problem_batch import view
from cope_gym.kernel.tables import Position
from cope_gym.mdp.layout import decode, is_summary
from helpers import random_instance, random_legal, scaled


def with_sixth(action="a", deadline=26):
    deadlines = dict.fromkeys([21, 22, 23, 24, 25, deadline, 28, 29], 1 / 8)
    processes = [Process(2, deadlines, ["a"] * 5 + [action]), Process(3, 20, ["a"] * 6)]
    return Instance(processes, {"a": Action(1), "b": Action(1)})


@pytest.mark.parametrize("other", [with_sixth(action="b"), with_sixth(deadline=27)])
def test_it_shows_what_the_summary_leaves_out(other):
    one, two = State(with_sixth()), State(other)
    assert np.array_equal(one.observation(), two.observation())
    assert not np.array_equal(one.observation("full"), two.observation("full"))


def test_the_fields_of_the_airport():
    env = gym.make("CoPE-v0", family="airport", observation="full")
    env.reset(options={"completion_times": [8, 8], "deadlines": [30, 29]})
    for _ in range(3):
        env.step(0)
    observation = env.step(1)[0]  # At time 4, with 26 units left.
    fields = split_observation(observation)
    for name, scale, expected in [
        ("clock", 2**27, 4),
        ("spent", 4, [3, 1]),
        ("prefix", 3, [[1, 0], [2, 3]]),
        ("lengths", 26, [[5, 0], [3, 7]]),
        ("length_probabilities", 1, [[1, 0], [0.5, 0.5]]),
        ("deadlines", 26, [[16, 26], [16, 25]]),
        ("deadline_probabilities", 1, [[0.2, 0.8], [0.5, 0.5]]),
        ("action_duration", 26, [22, 2, 20]),
        ("action_earliest_start", 26, [2, 0, 0]),
        ("action_deadline", 26, [24, 26, 26]),
    ]:
        np.testing.assert_allclose(fields[name] * scale, expected, rtol=1e-6, err_msg=name)
    summary = env.unwrapped.state.observation()
    assert np.array_equal(observation[: len(summary)], summary)


def optimum(state, values):
    """Plain expectimax, which notes the value of every state that it meets."""
    if state.done:
        return 0.0
    if state.key() not in values:
        best = max(
            outcomes.success + sum(p * optimum(other, values) for p, other in outcomes.others)
            for outcomes in map(state.outcomes, state.legal_actions())
        )
        values[state.key()] = state, best
    return values[state.key()][1]


def test_equal_observations_have_equal_optimal_values():
    """On instances that differ only far into a prefix, where equal summaries do not."""
    generator = np.random.default_rng(0)
    actions = {"a": Action(1), "b": Action(2), "c": Action(2)}
    found = {"summary": defaultdict(list), "full": defaultdict(list)}
    for _ in range(12):
        processes = [
            Process({gap: 0.5, "never": 0.5}, 9, ["a"] * 3 + list(generator.choice(["b", "c"], 3)))
            for gap in (4, 5)
        ]
        values = {}
        optimum(State(Instance(processes, actions)), values)
        for state, value in values.values():
            for kind, groups in found.items():
                groups[state.observation(kind).tobytes()].append(value)
    assert max(map(len, found["full"].values())) > 1
    assert max(map(np.ptp, found["full"].values())) < 1e-12
    assert max(map(np.ptp, found["summary"].values())) > 0.1


def decoded_state(state, observation):
    problems, now, live, weights, mode = decode(observation)
    twin = state.copy()
    twin.problem, twin.position = view(problems, 0), Position(now[0], live[0])
    twin.mode, twin.weight = mode, weights.item()
    return twin


def assert_play_alike(state, twin, generator):
    """Along one random branch to the end."""
    while True:
        assert (state.key(), state.gaps) == (twin.key(), twin.gaps)
        assert state.legal_actions() == twin.legal_actions()
        np.testing.assert_allclose(state.observation()[:4], twin.observation()[:4], atol=1e-6)
        action = generator.choice(state.legal_actions())
        one, other = state.outcomes(action), twin.outcomes(action)
        chances = [[each.success, *(p for p, _ in each.others)] for each in (one, other)]
        assert chances[0] == pytest.approx(chances[1], abs=1e-6)
        going = [k for k, (_, later) in enumerate(one.others) if not later.done]
        if not going:
            return
        branch = generator.choice(going)
        state, twin = one.others[branch][1], other.others[branch][1]


@pytest.mark.parametrize(
    "options",
    [
        {"family": random_instance},
        {"family": random_instance, "decisions": "checkpoint", "reward": "expected"},
        {"family": lambda seed: scaled(random_instance(seed), 499_999), "decisions": "checkpoint"},
        {"family": ["puzzle15", "deadends", "routes:timetabled=0.5"], "decisions": "checkpoint"},
    ],
)
def test_the_rules_play_alike_on_a_decoded_observation(options):
    env, generator = gym.make("CoPE-v0", observation="full", **options), np.random.default_rng(0)
    for seed in range(40):
        (observation, info), done = env.reset(seed=seed), False
        while not done:
            state = env.unwrapped.state
            assert observation in env.observation_space
            assert np.array_equal(state.observation("full", env.unwrapped.padding), observation)
            if not state.done:
                assert_play_alike(state, decoded_state(state, observation), generator)
            observation, _, done, _, info = env.step(random_legal(generator, info["action_mask"]))
        assert decoded_state(state, observation).done


def test_it_holds_no_draw():
    env = gym.make("CoPE-v0", family="airport", observation="full")
    lucky = {"completion_times": [8, 4], "deadlines": [30, 29]}
    unlucky = {"completion_times": [8, 8], "deadlines": [20, 20]}
    assert np.array_equal(env.reset(options=lucky)[0], env.reset(options=unlucky)[0])


def test_no_padding_gives_the_size_of_a_summary(airport):
    for prefix in range(2, 40):
        observation = State(airport).observation("full", (prefix, 2, 2))
        assert not is_summary(len(observation))
        assert split_observation(observation)["prefix"].shape == (2, prefix)


def test_noise_decodes_within_its_tables():
    first = gym.make_vec("CoPE-Routes-v0", 200, observation="full").reset(seed=0)[0]
    noise = np.random.default_rng(0).random(first.shape) ** 8
    noise[:, -6:] = first[:, -6:]
    problems, *_, mode = decode(noise)
    assert problems.steps["action"].max() < mode.actions and problems.processes["length"].max() <= 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observation": "ful"}, "did you mean 'full'"),
        ({"padding": (2, 2, 2)}, "only for"),
        ({"observation": "full", "padding": 3}, r"\(prefix, checkpoints, deadlines\)"),
        ({"observation": "full", "padding": (1, 2, 2)}, r"needs padding=\(2, 2, 2\)"),
        ({"observation": "full", "padding": (2, 1, 2)}, r"needs padding=\(2, 2, 2\)"),
        ({"observation": "full", "padding": (2, 2, 1)}, r"needs padding=\(2, 2, 2\)"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(CopeError, match=message):
        gym.make("CoPE-v0", family="airport", **options).reset()


def test_only_a_full_observation_decodes(airport):
    full = State(airport).observation("full")
    for wrong, message in (
        (State(airport).observation(), "summary"),
        (full - 0.5, "normalised"),
        ([full, State(airport, "checkpoint").observation("full")], "not an observation"),
    ):
        with pytest.raises(CopeError, match=message):
            decode(wrong)
