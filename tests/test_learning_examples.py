"""The example learners run, and a stock one learns."""

import re
import runpy
import sys

import gymnasium as gym
import pytest
import torch
from stable_baselines3 import PPO

import cope_agents
from cope_agents.sb3 import CopeVecEnv
from helpers import ROOT


@pytest.fixture(autouse=True)
def threads_are_restored():
    threads = torch.get_num_threads()
    yield
    torch.set_num_threads(threads)


@pytest.mark.parametrize(
    "command",
    [
        "plain_ppo.py --steps 1",
        "tianshou_dqn.py --steps 256",
        "imitate_solver.py --states 100 --epochs 2",
    ],
)
def test_an_example_ends_with_its_score_beside_the_optimum(command, monkeypatch, capsys):
    if "tianshou" in command:
        pytest.importorskip("tianshou")
    monkeypatch.setattr(sys, "argv", [*command.split(), "--count", "3"])
    runpy.run_path(str(ROOT / "scripts" / sys.argv[0]), run_name="__main__")
    last = capsys.readouterr().out.splitlines()[-1]
    success, optimum = map(float, re.fullmatch(r"success (.+), optimum (.+)", last).groups())
    assert 0 < success <= optimum == 0.805


def test_stock_ppo_learns_more_than_the_order_of_the_places_gives():
    torch.set_num_threads(1)
    envs = CopeVecEnv(128, id="CoPE-Ranked-v0", reward="expected")
    model = PPO("MlpPolicy", envs, 0.003, 32, 512, 4, gamma=1.0, seed=0).learn(30_000)
    agents = {"mine": model, "always-0": "always-0"}
    mine, constant = cope_agents.compare("routes", agents, split="validation", count=40)["summary"]
    assert mine["success"] > constant["success"] + 0.05 and mine["exact"] == 40


def test_always_0_is_action_0_of_the_ranked_view():
    env = gym.make("CoPE-Ranked-v0")
    zero = cope_agents.from_policy(lambda observations, masks: [0] * len(masks), like=env)
    scores = [cope_agents.evaluate(agent, env, count=5).success for agent in (zero, "always-0")]
    assert scores[0] == pytest.approx(scores[1])
