import json
import random
from statistics import fmean

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO

from cope_agents import evaluate, make, solve
from cope_agents.ppo.inference import forward, stack_layers
from cope_agents.ppo.tokens import tokenize
from cope_agents.ppo.weights import SHIPPED, load_weights
from cope_agents.sb3 import CopePolicy, CopeVecEnv
from cope_agents.training.module import Pooled
from cope_gym import CopeError, Instance, Process, make_family
from helpers import random_legal


@pytest.fixture(scope="module")
def batch():
    envs = gym.make_vec("CoPE-v0", 64, family=["routes", "puzzle15"], decisions="checkpoint")
    envs.reset(seed=0)
    for step in range(3):
        observations = envs.step(random_legal(np.random.default_rng(step), envs.action_masks()))[0]
    return envs, observations, tokenize(observations, int(envs.single_action_space.n))


def test_the_compiled_pass_equals_the_torch_pass(batch):
    envs, observations, tokens = batch
    spaces, weights = (
        (envs.single_observation_space, envs.single_action_space),
        load_weights(SHIPPED),
    )
    policy, agent = CopePolicy(*spaces, lambda _: 0.0, start_from="shipped"), make("ppo")
    logits, _, outputs = policy.network(tokens, int(spaces[1].n))
    ours = forward(stack_layers(weights.arrays, weights.architecture), tokens)
    assert np.allclose(ours, outputs.detach(), atol=2e-3)
    for index, row in enumerate(logits.detach()):
        assert row[agent.act(envs.state(index))] >= row.max() - 1e-3
    sampled = [policy.predict(observations)[0] for _ in range(20)]  # With no masks given.
    assert envs.action_masks()[np.arange(64), sampled].all()


def test_the_fused_messages_equal_plain_tensor_operations(batch):
    tokens = batch[2]
    torch.manual_seed(0)
    ends = torch.randn(len(tokens.paths), 2, 8, requires_grad=True)
    bias, mix = torch.randn(4, 8, requires_grad=True), torch.randn(len(ends), 4, 8)
    owner = np.repeat(np.arange(64), np.diff(tokens.offsets))
    level = ((tokens.paths[:, None] == tokens.paths) & (tokens.paths >= 0)).cumprod(-1).sum(-1)
    talks = (owner[:, None] == owner) & ~np.eye(len(owner), dtype=bool)
    messages = torch.relu(ends[:, None, 0] + ends[:, 1] + bias[level])
    parts = [messages * torch.tensor(talks & near)[..., None] for near in (level == 0, level > 0)]
    plain = torch.stack([pool(part, 1) for part in parts for pool in (torch.sum, torch.amax)], 1)
    fused = Pooled.apply(ends, bias, tokens.paths, tokens.offsets)
    assert torch.allclose(fused, plain, atol=1e-4)
    gradients = (torch.autograd.grad((out * mix).sum(), [ends, bias]) for out in (fused, plain))
    assert all(torch.allclose(a, b, atol=1e-2) for a, b in zip(*gradients, strict=True))


def test_order_names_and_padding_do_not_matter():
    agent, source = make("ppo"), random.Random(0)
    for instance in make_family("routes:timetabled=0.3").instances(15, "validation"):
        names = source.sample(list(instance.actions), len(instance.actions))
        processes = [
            Process(p.completion_time, p.deadline, [name * 2 for name in p.prefix])
            for p in source.sample(instance.processes, 8)
        ]
        other = Instance(processes, {name * 2: instance.actions[name] for name in names})
        expected = pytest.approx(evaluate(agent, instance).success, abs=1e-9)
        assert evaluate(agent, other).success == expected
        assert evaluate(agent, instance, shape=(31, 77)).success == expected


@pytest.mark.parametrize(
    ("family", "share"), [("airport", 1 - 1e-9), ("routes", 0.98), ("puzzle15", 0.99)]
)
def test_the_shipped_policy_nears_the_optimum(family, share):
    instances = make_family(family).instances(60)
    found = fmean(evaluate("ppo", instance).success for instance in instances)
    assert found >= share * fmean(solve(instance).value for instance in instances)
    assert SHIPPED.stat().st_size < 10**6


def test_the_policy_in_a_users_own_sb3_code(tmp_path, airport):
    envs = CopeVecEnv(4, family="routes", decisions="checkpoint")
    model = MaskablePPO(
        CopePolicy, envs, n_steps=16, n_epochs=1, policy_kwargs={"width": 16}
    ).learn(64)
    model.save(tmp_path / "model.zip")
    MaskablePPO.load(tmp_path / "model.zip").policy.export(tmp_path / "mine.npz", "checkpoint")
    assert (
        make("ppo", path=tmp_path / "mine.npz").digest()
        == model.policy.as_agent("checkpoint").digest()
    )
    with pytest.raises(CopeError, match="is a pickle"):
        make("ppo", path=tmp_path / "model.zip")


@pytest.mark.parametrize(
    ("described", "arrays", "message"),
    [
        ({"observation": 2}, {}, "reads version 2 of the observation"),
        ({"format": "cope-policy/9"}, {}, "the format is 'cope-policy/9'"),
        ({"architecture": None}, {}, "lacks a valid architecture"),
        ({}, {"out": np.zeros(3)}, "'out' has shape"),
        ({}, {"out_bias": np.full(5, np.nan)}, "not finite"),
        ({}, {"out": np.array([print], object)}, "damaged"),
    ],
)
def test_a_mismatched_policy_file_is_explained(tmp_path, described, arrays, message):
    with np.load(SHIPPED) as stored:
        description = json.dumps(json.loads(str(stored["description"])) | described)
        np.savez(tmp_path / "policy.npz", **dict(stored) | arrays | {"description": description})
    with pytest.raises(CopeError, match="policy.npz: .*" + message):
        make(f"ppo:path={tmp_path}")


def test_a_damaged_policy_file_is_explained(tmp_path):
    whole = SHIPPED.read_bytes()
    for data in (b"", whole[:5000], whole[:50_000] + bytes(100) + whole[50_100:]):
        (tmp_path / "policy.npz").write_bytes(data)
        with pytest.raises(CopeError, match=r"policy\.npz: the file is damaged"):
            make("ppo", path=tmp_path)
