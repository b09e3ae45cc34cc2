"""What users stored with a release still opens, and `CoPE-v0` still means the same."""

import json
import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO

import cope_agents
import cope_gym
from cope_agents.baselines.ppo.network import forward
from cope_agents.baselines.ppo.states import states_of
from cope_agents.baselines.ppo.tokens import tokenize
from cope_agents.baselines.ppo.weights import ARCHITECTURES, load_weights
from cope_agents.sb3 import CopeVecEnv
from cope_agents.training.lessons import lessons
from cope_agents.training.module import Network
from cope_agents.training.saved_run import SavedRun
from cope_agents.training.warm_start import imitation_loss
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


@pytest.mark.parametrize(
    "line", (RELEASED / "live-episodes.jsonl").read_text().splitlines(), ids=len
)
def test_stored_live_episodes_replay(line):
    episode = json.loads(line)
    env = gym.make("CoPE-Live-v0", **episode["arguments"])
    first = env.reset(seed=episode["seed"])[0]
    seen, rewards, ends, *_ = zip(*map(env.step, episode["actions"]), strict=True)
    assert ends.index(True) == len(ends) - 1 and sum(rewards) == episode["reward"]
    assert np.allclose(np.sum([first, *seen], 0), episode["sum_of_observations"], atol=3e-4)


@pytest.mark.parametrize("name", ["puzzle15", "routes"])
def test_stored_instances_are_what_their_seeds_give(name):
    assert cope_gym.load(RELEASED / f"{name}-0.json") == cope_gym.make_family(name)(0)


@pytest.mark.parametrize("run", ["run", "run-2"])
def test_a_stored_policy_scores_what_it_did(run):
    curve = SavedRun.load(RELEASED / run / "checkpoint.npz").record.curve
    agent = cope_agents.make("ppo", path=RELEASED / run)
    instances = cope_gym.make_family("routes").instances(100, "validation")
    found = np.mean([cope_agents.evaluate(agent, instance).success for instance in instances])
    assert found == pytest.approx(curve[-1]["success"], abs=1e-3)


def test_a_stored_policy_that_reads_patterns_gives_what_it_did():
    state = cope_gym.State(cope_gym.make_family("search15")(1_000_000), "checkpoint")
    tokens = tokenize(states_of(state), state.mode, patterns=True)
    outputs = forward(load_weights(RELEASED / "policy-patterns.npz").arrays, tokens)
    assert outputs.sum(0) == pytest.approx([6.5158, 8.6465, -16.998, -10.8001, 1.6881], abs=1e-3)


@pytest.mark.parametrize(("name", "version"), [("run", 1), ("run-2", 2)])
def test_a_stored_training_run_resumes(name, version, tmp_path):
    run = shutil.copytree(RELEASED / name, tmp_path / "run")
    before = SavedRun.load(run / "checkpoint.npz")
    steps = before.record.steps + 1
    cope_agents.train("routes", run, steps=steps, envs=32, width=8, channels=8, rounds=1)
    after = SavedRun.load(run / "checkpoint.npz")
    assert (after.record.curve[:-1], after.kind.version) == (before.record.curve, version)
    assert after.arrays["out.step"] > before.arrays["out.step"] > 4  # The optimiser goes on too.
    assert 0 < np.abs(after.arrays["in"] - before.arrays["in"]).max() < 0.01


@pytest.mark.parametrize(
    ("folder", "version", "loss"), [("lessons", 1, 0.02092), ("lessons-2", 2, 0.01077)]
)
def test_stored_lessons_teach_what_they_did(folder, version, loss, tmp_path):
    shipped = load_weights("shipped", ARCHITECTURES[version])
    network = Network(shipped.architecture)
    network.set_arrays(shipped.arrays)
    copy = shutil.copytree(RELEASED / folder, tmp_path / folder)
    (shown,) = lessons(network, None, "checkpoint", 0, 1, copy)
    assert shown.values.max() == pytest.approx(0.85)
    assert imitation_loss(network, shown, 0.004).item() == pytest.approx(loss, rel=1e-3)


def test_a_stored_sb3_zip_plays_as_it_did_and_trains_on():
    envs = CopeVecEnv(2, family="airport", decisions="checkpoint")
    model = MaskablePPO.load(RELEASED / "model.zip", envs)
    agent = model.policy.as_agent("checkpoint")
    score = cope_agents.evaluate(agent, cope_gym.make_family("routes")(0)).success
    assert (agent.digest(), score) == ("d508c889d1a88129", pytest.approx(0.49565171926173013))
    assert model.learn(32).policy.as_agent("checkpoint").digest() != agent.digest()


def test_a_stored_spec_makes_its_environments():
    spec = gym.envs.registration.EnvSpec.from_json((RELEASED / "spec.json").read_text())
    wanted = gym.make("CoPE-v0", family="routes", num_processes=4, decisions="checkpoint")
    assert np.array_equal(gym.make(spec).reset(seed=0)[0], wanted.reset(seed=0)[0])
    assert np.array_equal(gym.make_vec(spec, 2).reset(seed=0)[0][0], wanted.reset(seed=0)[0])


def test_a_pickled_instance_opens():
    instance = pickle.loads((RELEASED / "routes-0.pickle").read_bytes())
    assert instance == cope_gym.make_family("routes")(0)
    assert cope_agents.solve(instance).value == pytest.approx(0.7311343344893632)


def test_released_names_are_still_exported():
    problem = """HEADER_FIELDS NEVER PROCESS_FIELDS SEEDS Action CopeError Draw Family
        IllegalActionError Instance Process State load load_folder make_family split_observation"""
    agents = """AGENTS Agent Executive Score Solution compare evaluate explain fit from_model
        from_policy make solve"""
    sb3 = "CopePolicy CopeVecEnv ScoreCallback"
    for package, names in ((cope_gym, problem), (cope_agents, agents), (cope_agents.sb3, sb3)):
        for name in names.split():
            assert name in package.__all__ and hasattr(package, name)


def test_a_stored_study_resumes_with_nothing_left_to_do(tmp_path):
    study = shutil.copytree(RELEASED / "study", tmp_path / "study")
    stored = json.loads((study / "results.json").read_text())
    report = cope_agents.compare(["airport", "routes"], "random,de-bgs", count=1, out=study)
    for old, new in zip(stored["results"], report["results"], strict=True):
        assert old.items() <= new.items()


def test_a_stored_study_of_users_agents_keeps_their_rows_and_knows_the_weights(tmp_path):
    def rows():  # A row that is scored again has other seconds.
        results = json.loads((study / "results.json").read_text())["results"]
        return {row["agent"]: (row["success"], row["seconds"]) for row in results}

    study = shutil.copytree(RELEASED / "study-own", tmp_path / "study")
    stored = rows()
    cope_agents.compare("airport", "bgs", out=study)
    assert stored.items() < rows().items() and rows()["bgs"][0] == 0.25
    model = f"sb3:path={RELEASED / 'model.zip'}:decisions=checkpoint"
    agents = {"model": model, "mine": "user_agents:Picks:which=-1"}
    with pytest.raises(cope_gym.CopeError, match="the policy of 'model' differs"):
        cope_agents.compare("airport", {"model": f"ppo:path={RELEASED / 'run'}"}, out=study)
    with pytest.warns(UserWarning, match="so it is scored again"):  # Their files have moved.
        cope_agents.compare("airport", agents, out=study)
    assert [rows()[label][0] for label in agents] == [stored[label][0] for label in agents]
