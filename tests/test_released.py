"""What users stored with a release still opens, and `CoPE-v0` still means the same."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest

import cope_agents
import cope_gym
from cope_agents.ppo.v1.network import Architecture
from cope_agents.training.checkpoint import Checkpoint
from cope_agents.training.lessons import lessons
from cope_agents.training.module import new_network
from helpers import DATA

RELEASED = DATA / "released"
EPISODES = [json.loads(line) for line in (RELEASED / "episodes.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("episode", EPISODES)
def test_stored_episodes_replay(episode):
    env = gym.make("CoPE-v0", **episode["arguments"])
    observation, _ = env.reset(seed=episode["seed"])
    assert env.unwrapped.instance.name == episode["instance"]
    total, rewards = observation.astype(float), []
    for action in episode["actions"]:
        observation, reward, terminated, _, _ = env.step(action)
        total += observation
        rewards.append(reward)
    assert terminated and rewards == pytest.approx(episode["rewards"], abs=1e-12)
    assert np.allclose(total, episode["sum_of_observations"], atol=1e-4)


@pytest.mark.parametrize("name", ["puzzle15", "routes"])
def test_stored_instances_are_what_their_seeds_give(name):
    assert cope_gym.load(RELEASED / f"{name}-0.json") == cope_gym.make_family(name)(0)


def test_a_stored_policy_scores_what_it_did():
    curve = Checkpoint.load(RELEASED / "run" / "checkpoint.npz").record.curve
    study = cope_agents.compare(
        "routes", f"ppo:path={RELEASED / 'run'}", count=100, split="validation"
    )
    assert study["summary"][0]["success"] == pytest.approx(curve[-1]["success"], abs=1e-3)


def test_a_stored_training_run_resumes(tmp_path):
    run = shutil.copytree(RELEASED / "run", tmp_path / "run")
    before = Checkpoint.load(run / "checkpoint.npz").record
    cope_agents.train("routes", run, steps=before.steps + 1, envs=32, width=8, channels=8, rounds=1)
    assert Checkpoint.load(run / "checkpoint.npz").record.curve[:-1] == before.curve


def test_stored_lessons_open():
    (lesson,) = lessons(new_network(Architecture()), None, "checkpoint", 0, 1, RELEASED / "lessons")
    assert lesson.values.max() == pytest.approx(0.85)


def test_a_stored_study_resumes_with_nothing_left_to_do(tmp_path):
    study = shutil.copytree(RELEASED / "study", tmp_path / "study")
    stored = json.loads((study / "results.json").read_text())
    report = cope_agents.compare(["airport", "routes"], "random,de-bgs", count=1, out=study)
    for old, new in zip(stored["results"], report["results"], strict=True):
        assert old.items() <= new.items()
