import copy
import json
import pickle
import random
from statistics import fmean

import gymnasium as gym
import numpy as np
import pytest
import torch

from cope_agents import evaluate, make, solve
from cope_agents.baselines.ppo import messages, network
from cope_agents.baselines.ppo.agent import LearnedAgent
from cope_agents.baselines.ppo.features import FEATURES, INPUTS
from cope_agents.baselines.ppo.partners import PARTNERS
from cope_agents.baselines.ppo.ranking import MAX_TOKENS
from cope_agents.baselines.ppo.states import States, states_of
from cope_agents.baselines.ppo.tokens import tokenize
from cope_agents.baselines.ppo.v1 import messages as messages_v1
from cope_agents.baselines.ppo.v1 import tokens as tokens_v1
from cope_agents.baselines.ppo.weights import ARCHITECTURES, SHIPPED_SEARCH15, load_weights
from cope_agents.sb3 import CopePolicy
from cope_agents.training.module import Pooled
from cope_gym import Action, CopeError, Instance, Process, State, make_family
from cope_gym.mdp.layout import decode
from helpers import random_instance, random_legal, scaled

SHIPPED = {version: kind.shipped for version, kind in ARCHITECTURES.items()}


def some_steps(observation):
    families = ["routes:timetabled=0.5", "puzzle15", "deadends"]
    envs = gym.make_vec(
        "CoPE-v0", 64, family=families, decisions="checkpoint", observation=observation
    )
    envs.reset(seed=0)
    for step in range(2):
        observations = envs.step(random_legal(np.random.default_rng(step), envs.action_masks()))[0]
    return envs, observations


@pytest.mark.parametrize(("observation", "version"), [("summary", 1), ("full", 2)])
def test_the_agent_plays_as_the_torch_policy_does_on_observations(observation, version):
    envs, observations = some_steps(observation)
    spaces = envs.single_observation_space, envs.single_action_space
    policy = CopePolicy(*spaces, lambda _: 0.0, start_from="shipped")
    assert policy.as_agent("checkpoint").digest() == make("ppo", version=version).digest()
    logits = policy.get_distribution(torch.tensor(observations)).distribution.logits.detach()
    for index, row in enumerate(logits):
        assert row[make("ppo", version=version).act(envs.state(index))] >= row.max() - 1e-2
    sampled = [policy.predict(observations)[0] for _ in range(20)]  # With no masks given.
    assert envs.action_masks()[np.arange(64), sampled].all()


def test_numpy_gives_the_values_that_torch_does():
    envs, observations = some_steps("full")
    spaces = envs.single_observation_space, envs.single_action_space
    theirs = CopePolicy(*spaces, lambda _: 0.0, start_from="shipped").predict_values(
        torch.tensor(observations)
    )
    arrays = load_weights("shipped").arrays
    for index, value in enumerate(theirs.detach()):
        tokens = tokenize(states_of(envs.state(index)), envs.state(index).mode)
        assert network.state_values(network.forward(arrays, tokens), tokens) == pytest.approx(
            value, abs=2e-3
        )


def same_with_gradients(fused, plain, inputs):
    mix = torch.randn(fused.shape)
    gradients = (torch.autograd.grad((out * mix).sum(), inputs) for out in (fused, plain))
    pairs = zip(*gradients, strict=True)
    return torch.allclose(fused, plain, atol=1e-4) and all(
        torch.allclose(*p, atol=1e-2) for p in pairs
    )


def test_the_fused_messages_equal_plain_tensor_operations():
    problems, now, live, _, mode = decode(some_steps("full")[1])
    tokens = tokenize(States(problems, np.arange(64), now, live), mode)
    torch.manual_seed(0)
    ends = torch.randn(len(tokens.moves), 2, 8, requires_grad=True)
    weights, edges = torch.randn(8, 8, requires_grad=True), torch.tensor(tokens.edges)
    others = np.arange(len(ends))[:, None] + tokens.partners
    sent = torch.relu(ends[:, None, 0] + ends[others, 1] + edges @ weights)
    present = torch.tensor(tokens.partners != 0)
    parts = [sent * (present & (edges[..., 0] == side))[..., None] for side in (0, 1)]
    plain = torch.stack([x for part in parts for x in (0.3 * part.sum(1), part.amax(1))], 1)
    fused = Pooled.apply(ends, weights, messages, tokens.partners, tokens.edges)
    assert same_with_gradients(fused, plain, [ends, weights])


def test_the_first_versions_fused_messages_equal_plain_tensor_operations():
    envs, observations = some_steps("summary")
    tokens = tokens_v1.tokenize(observations, int(envs.single_action_space.n))
    torch.manual_seed(0)
    ends = torch.randn(len(tokens.paths), 2, 8, requires_grad=True)
    bias = torch.randn(4, 8, requires_grad=True)
    owner = np.repeat(np.arange(64), np.diff(tokens.offsets))
    level = ((tokens.paths[:, None] == tokens.paths) & (tokens.paths >= 0)).cumprod(-1).sum(-1)
    talks = (owner[:, None] == owner) & ~np.eye(len(owner), dtype=bool)
    sent = torch.relu(ends[:, None, 0] + ends[:, 1] + bias[level])
    parts = [sent * torch.tensor(talks & near)[..., None] for near in (level == 0, level > 0)]
    plain = torch.stack([pool(part, 1) for part in parts for pool in (torch.sum, torch.amax)], 1)
    fused = Pooled.apply(ends, bias, messages_v1, tokens.paths, tokens.offsets)
    assert same_with_gradients(fused, plain, [ends, bias])


def test_a_crowd_is_cut_to_its_most_promising_processes():
    processes = [Process({2: k / 400, "never": 1 - k / 400}, 9) for k in range(1, 301)]
    state = State(Instance(processes), "checkpoint")
    tokens = tokenize(states_of(state), state.mode)
    assert tokens.processes.tolist() == list(range(299, 299 - MAX_TOKENS, -1))
    assert tokens.partners[-1].tolist() == list(range(1 - MAX_TOKENS, 1 - MAX_TOKENS + PARTNERS))
    assert np.allclose(tokens.hazards[0], -np.log(1 - 300 / 400))


def test_the_inputs_are_what_their_names_say():
    process = Process({2: 0.25, 8: 0.5, "never": 0.25}, 16, ["walk"])
    state = State(Instance([process], {"walk": Action(4)}), "checkpoint")
    scaled_inputs = tokenize(states_of(state), state.mode).features[0].astype(float)
    (seen,) = (scaled_inputs / 3 + 0.4).view(INPUTS)
    # Times are shares of the 8 units of computation that are left.
    wanted = {"chance": 0.75**0.5, "workload": 8 / 16, "ready": 4 / 8, "prefix": 1 / 5, "rank": 0}
    assert {name: seen[name] for name in wanted} == pytest.approx(wanted, abs=1e-6)
    assert seen["checkpoints"]["mass"] == pytest.approx([0.25, 0.5, 0, 0], abs=1e-6)
    assert seen["checkpoints"]["gain"] == pytest.approx([1 / 3, 2 / 3, 0, 0], abs=1e-6)


def test_the_network_sees_a_sixth_deadline_and_a_sixth_action():
    def features(sixth, duration):
        deadlines = dict.fromkeys([40, 41, 42, 43, 44, sixth, 80], 1 / 7)
        actions = {"a": Action(5), "b": Action(duration), "c": Action(12 - duration)}
        prefixes = ["a"] * 5 + ["b", "c"], ["a"] * 5 + ["b", "a"], ["c"]
        state = State(
            Instance([Process({9: 0.5, 30: 0.5}, deadlines, p) for p in prefixes], actions),
            "checkpoint",
        )
        return tokenize(states_of(state), state.mode).features

    assert not np.allclose(features(50, 6), features(70, 6))
    assert not np.allclose(features(50, 6), features(50, 3))


@pytest.mark.parametrize(
    "instance",
    [
        Instance([Process({1: 1e-300, 2: 1e-17, 10**8: 1.0}, {-(10**8): 0.5, 10**8: 0.5})] * 2),
        Instance([Process(5, 10**8, ["a"] * 999), Process(1, 1)], {"a": Action(10**5, 9)}),
        Instance([Process({1: 1e-300, "never": 1}, {1: 1e-300, -1: 1})] * 3),
        *(scaled(random_instance(seed), 10**6) for seed in range(5)),
    ],
)
def test_features_are_bounded_on_extreme_instances(instance):
    state = State(instance, "checkpoint")
    tokens = tokenize(states_of(state), state.mode, patterns=True)
    features, patterns = np.hsplit(np.abs(tokens.features), [FEATURES])
    assert (features < 5).all() and (np.abs(tokens.edges) < 3.001).all()
    assert (patterns <= 5.5).all()


@pytest.mark.parametrize("name", ["ppo", "ppo:version=1"])
def test_order_names_and_padding_do_not_matter(name):
    agent, source = make(name), random.Random(0)
    instances = make_family("routes:timetabled=0.3").instances(12, "validation")
    for instance in [
        *instances,
        *make_family("deadends:num_processes=5").instances(3, "validation"),
    ]:
        names = source.sample(list(instance.actions), len(instance.actions))
        processes = [
            Process(p.completion_time, p.deadline, [name * 2 for name in p.prefix])
            for p in source.sample(instance.processes, len(instance.processes))
        ]
        other = Instance(processes, {name * 2: instance.actions[name] for name in names})
        expected = pytest.approx(evaluate(agent, instance).success, abs=1e-9)
        assert evaluate(agent, other).success == expected
        assert evaluate(agent, instance, shape=(31, 77)).success == expected


@pytest.mark.parametrize(
    ("family", "count", "share"),
    [
        ("airport", 1, 1 - 1e-9),
        ("routes", 60, 0.985),
        ("puzzle15", 30, 0.995),
        ("deadends:num_processes=7", 12, 0.98),
    ],
)
def test_the_shipped_policy_nears_the_optimum(family, count, share):
    instances = make_family(family).instances(count, "validation")
    found = fmean(evaluate("ppo", instance).success for instance in instances)
    assert found >= share * fmean(solve(instance).value for instance in instances)


def test_the_search15_policy_beats_the_models_best_on_recorded_draws():
    boards = make_family("search15").instances(200, "validation")
    learned, planned = (
        fmean(evaluate(name, board, draws="recorded").success for board in boards)
        for name in ("ppo-search15", "max-let-dp")
    )
    assert learned > planned + 0.1


def test_the_shipped_files_are_small():
    assert all(file.stat().st_size < 2e6 for file in [*SHIPPED.values(), SHIPPED_SEARCH15])


def test_enough_search_makes_an_untrained_network_optimal():
    weights = load_weights("shipped")
    blank = weights._replace(arrays={k: np.zeros_like(a) for k, a in weights.arrays.items()})
    instances = [i for i in map(random_instance, range(24)) if len(i.processes) < 4]
    optima = [solve(instance).value for instance in instances]
    plain, searched = (
        [evaluate(LearnedAgent(blank, search), instance).success for instance in instances]
        for search in (0, 5000)
    )
    assert searched == pytest.approx(optima, abs=1e-9) != plain


def test_a_search_decides_by_its_state_alone():
    instance = make_family("deadends:num_processes=6").instances(1, "validation")[0]
    agent, state, decisions = make("ppo:search=24"), State(instance, "checkpoint"), 0
    while not state.done:
        twins = make("ppo:search=24"), copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))
        action = agent.act(state)
        assert [twin.act(state) for twin in twins] == [action] * 3
        state, decisions = state.outcomes(action).others[0][1], decisions + 1
    assert decisions > 5


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ppo:version=3", "version 3 is more than the limit of 2"),
        ("ppo:version=1:search=8", "search needs a policy of version 2"),
        ("ppo:version=1:path=mine", "does not go with path"),
        ("ppo:search=-1", "search must be at least 0"),
    ],
)
def test_bad_options_are_named(name, message):
    with pytest.raises(CopeError, match=message):
        make(name)


@pytest.mark.parametrize(
    ("described", "arrays", "message"),
    [
        ({"observation": 2}, {}, "reads version 2 of the observation"),
        ({"format": "cope-policy/9"}, {}, "the format is 'cope-policy/9'"),
        ({"architecture": None}, {}, "lacks a valid architecture"),
        (
            {"architecture": {"width": 64, "channels": 32, "rounds": 3, "patterns": True}},
            {},
            "'in' has shape",
        ),
        ({}, {"out": np.zeros(3)}, "'out' has shape"),
        ({}, {"out_bias": np.full(5, np.nan)}, "not finite"),
        ({}, {"out": np.array([print], object)}, "damaged"),
    ],
)
def test_a_mismatched_policy_file_is_explained(tmp_path, described, arrays, message):
    with np.load(SHIPPED[2]) as stored:
        description = json.dumps(json.loads(str(stored["description"])) | described)
        np.savez(tmp_path / "policy.npz", **dict(stored) | arrays | {"description": description})
    with pytest.raises(CopeError, match="policy.npz: .*" + message):
        make(f"ppo:path={tmp_path}")


def test_a_damaged_policy_file_is_explained(tmp_path):
    whole = SHIPPED[2].read_bytes()
    for data in (b"", whole[:5000], whole[:50_000] + bytes(100) + whole[50_100:]):
        (tmp_path / "policy.npz").write_bytes(data)
        with pytest.raises(CopeError, match=r"policy\.npz: the file is damaged"):
            make("ppo", path=tmp_path)
