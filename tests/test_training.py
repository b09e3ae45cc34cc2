import json
import subprocess

import pytest

import cope_agents
from cope_agents import evaluate, make
from cope_agents.training import lessons
from cope_agents.training.checkpoint import Checkpoint
from cope_gym import CopeError, make_family
from helpers import COPE, DATA, run_python, wait_until

QUICK = {"envs": 32, "width": 16}


def test_training_from_scratch_reaches_the_airports_optimum(cope, tmp_path, airport):
    arguments = "train", DATA / "airport.json", "--out", "run", "--steps", 20_000, "--envs", 64
    record = json.loads(cope(*arguments, "--json").stdout)
    assert evaluate(f"ppo:path={tmp_path / 'run'}", airport).success == pytest.approx(0.85)
    assert record["baselines"]["optimum"] == pytest.approx(0.85)
    assert (tmp_path / "run" / "curve.png").stat().st_size and any(
        tmp_path.glob("run/tensorboard/*")
    )
    assert "the run there has seed 0, not 1" in cope(*arguments, "--seed", 1, status=1).stderr


def test_a_killed_run_resumes_to_the_policy_of_an_unbroken_one(tmp_path):
    source, killed = "routes:num_processes=2", tmp_path / "killed"
    command = [
        *COPE,
        "train",
        source,
        "--out",
        killed,
        "--steps",
        "5120",
        "--envs",
        "32",
        "--width",
        "16",
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        wait_until((killed / "policy.npz").exists)
        process.kill()
    assert 0 < Checkpoint.load(killed / "checkpoint.npz").record.steps < 5120
    policies = [
        cope_agents.train(source, out, steps=5120, **QUICK) for out in (killed, tmp_path / "whole")
    ]
    assert make("ppo", path=policies[0]).digest() == make("ppo", path=policies[1]).digest()
    assert [p["steps"] for p in Checkpoint.load(killed / "checkpoint.npz").record.curve] == [
        1024 * k for k in range(1, 6)
    ]


def test_a_warm_start_learns_and_survives_an_interruption(tmp_path, airport):
    def interrupt(what, done, total):
        if what == "warm start" and done == 30:
            raise KeyboardInterrupt

    settings = {"steps": 0, "warm_start": 1024, "warm_epochs": 40, **QUICK}
    with pytest.raises(KeyboardInterrupt):
        cope_agents.train("airport", tmp_path, report=interrupt, **settings)
    assert Checkpoint.load(tmp_path / "checkpoint.npz").record.epochs == 14
    policy = cope_agents.train("airport", tmp_path, **settings)
    assert evaluate(make("ppo", path=policy), airport).success == pytest.approx(0.85)


def test_a_warm_start_gives_up_on_instances_it_cannot_solve(tmp_path, monkeypatch):
    monkeypatch.setattr(lessons, "_LIMITS", (0, 0))
    hard = make_family("puzzle15:buckets=none")
    with pytest.raises(CopeError, match="too hard"):
        next(lessons.lessons(hard, "checkpoint", 0, 1, tmp_path))


def test_a_run_can_start_from_a_policy(tmp_path):
    policy = cope_agents.train("airport", tmp_path, start_from="shipped", steps=0, envs=1)
    assert make("ppo", path=policy).digest() == make("ppo").digest()


def test_someone_elses_policy_and_a_damaged_checkpoint_are_left_alone(tmp_path):
    messages = {"lessons": "already", "policy.npz": "already", "checkpoint.npz": "damaged"}
    for name, message in messages.items():
        (tmp_path / name).write_text("mine")
        with pytest.raises(CopeError, match=f"{name}: .*{message}"):
            cope_agents.train("airport", tmp_path, **QUICK)
        assert (tmp_path / name).read_text() == "mine"


def test_without_torch_ppo_plays_and_training_says_what_to_install():
    code = """
import sys
sys.modules["torch"] = None
import cope_agents, cope_gym
print(round(cope_agents.evaluate("ppo", cope_gym.make_family("airport")(0)).success, 6))
try:
    cope_agents.train
except cope_gym.CopeError as error:
    print(error)
"""
    score, message = run_python(code).splitlines()
    assert score == "0.85" and "cope-gym[rl]" in message
