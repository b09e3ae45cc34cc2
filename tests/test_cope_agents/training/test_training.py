import json
import os
import subprocess
from statistics import fmean

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import cope_agents
from cope_agents import evaluate, make
from cope_agents.baselines.ppo.network import FullArchitecture
from cope_agents.baselines.ppo.weights import load_weights
from cope_agents.training import lessons, teacher
from cope_agents.training.module import Network
from cope_agents.training.rollouts import Rollouts
from cope_agents.training.saved_run import SavedRun
from cope_agents.training.validation import Validation
from cope_gym import CopeError, Draw, Instance, Process, make_family
from cope_gym.envs.batch import Batch
from helpers import COPE, DATA, run_python, wait_until

QUICK = {"envs": 32, "width": 16}


def test_training_from_scratch_reaches_the_airports_optimum(cope, tmp_path, airport):
    arguments = "train", DATA / "airport.json", "--out", "run", "--steps", 20_000, "--envs", 64
    record = json.loads(cope(*arguments, "--json").stdout)
    assert evaluate(f"ppo:path={tmp_path / 'run'}", airport).success == pytest.approx(0.85)
    assert record["baselines"]["optimum"] == pytest.approx(0.85)
    assert (tmp_path / "run" / "curve.png").stat().st_size
    log = EventAccumulator(str(tmp_path / "run" / "tensorboard")).Reload()
    last = {tag: log.Scalars(tag)[-1].value for tag in log.Tags()["scalars"]}
    assert (
        last["rollout/ep_rew_mean"] == last["rollout/success_rate"] == pytest.approx(0.85, abs=0.05)
    )
    assert 1 < last["rollout/ep_len_mean"] < 4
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
    assert 0 < SavedRun.load(killed / "checkpoint.npz").record.steps < 5120
    policies = [
        cope_agents.train(source, out, steps=5120, **QUICK) for out in (killed, tmp_path / "whole")
    ]
    assert make("ppo", path=policies[0]).digest() == make("ppo", path=policies[1]).digest()
    assert [p["steps"] for p in SavedRun.load(killed / "checkpoint.npz").record.curve] == [
        1024 * k for k in range(1, 6)
    ]


def last_score(folder):
    return SavedRun.load(folder / "checkpoint.npz").record.curve[-1]["success"]


def test_a_warm_start_learns_and_survives_an_interruption(tmp_path):
    def interrupt(what, done, total):
        if what == "warm start" and done == 30:
            raise KeyboardInterrupt

    source, warm = "routes:num_processes=4", tmp_path / "warm"
    settings = {"steps": 0, "warm_start": 2048, "warm_epochs": 20, **QUICK}
    with pytest.raises(KeyboardInterrupt):
        cope_agents.train(source, warm, report=interrupt, **settings)
    assert SavedRun.load(warm / "checkpoint.npz").record.epochs == 7
    cope_agents.train(source, warm, **settings)
    cope_agents.train(source, tmp_path / "cold", steps=0, **QUICK)
    optimum = SavedRun.load(warm / "checkpoint.npz").record.baselines["optimum"]
    assert last_score(tmp_path / "cold") < 0.9 * optimum < 0.94 * optimum < last_score(warm)


def test_imitation_goes_on_during_ppo_and_after_an_interruption(tmp_path):
    def interrupt(what, done, total):
        if (what, done) == ("PPO", 2048):
            raise KeyboardInterrupt

    def digest(name, **more):
        settings = {"steps": 3072, "warm_start": 512, "warm_source": "routes:num_processes=3"}
        policy = cope_agents.train("airport", tmp_path / name, **settings, **QUICK, **more)
        assert not (tmp_path / name / "lessons").exists()
        return make("ppo", path=policy).digest()

    with pytest.raises(KeyboardInterrupt):
        digest("stopped", imitation=1, report=interrupt)
    assert digest("stopped", imitation=1) == digest("whole", imitation=1) != digest("without")


def test_training_on_recorded_draws_learns_what_the_model_has_wrong(tmp_path):
    believed = [Process({2: p, "never": 1 - p}, 2) for p in (0.9, 0.2)]
    instance = Instance(
        believed, draws=[Draw(["never", 2], [2, 2])] * 3 + [Draw([2, "never"], [2, 2])]
    )
    for draws, achieved in (("recorded", 0.75), ("model", 0.25)):
        policy = cope_agents.train(instance, tmp_path / draws, draws=draws, steps=4096, **QUICK)
        assert evaluate(make("ppo", path=policy), instance, draws="recorded").success == achieved
        assert load_weights(policy).architecture.patterns == (draws == "recorded")
    assert last_score(tmp_path / "recorded") == 0.75
    with pytest.raises(CopeError, match="cannot play recorded draws"):
        cope_agents.train(instance, tmp_path / "no", draws="recorded", reward="expected")


@pytest.mark.parametrize(
    ("name", "draws"), [("deadends:num_processes=5", "model"), ("search15", "recorded")]
)
def test_the_curves_score_is_that_of_evaluate(name, draws):
    family, weights = make_family(name), load_weights("shipped")
    network = Network(weights.architecture)
    network.set_arrays(weights.arrays)
    scores = [
        evaluate("ppo", each, draws=draws).success for each in family.instances(12, "validation")
    ]
    assert Validation(family, "checkpoint", draws, 12).success(network) == pytest.approx(
        fmean(scores), abs=1e-6
    )


def test_expected_returns_have_the_mean_of_sampled_ones_and_less_noise():
    weights, found = load_weights("shipped"), {}
    network = Network(weights.architecture)
    network.set_arrays(weights.arrays)
    for expected in (True, False):
        batch = Batch(2000, "routes:num_processes=4", decisions="checkpoint")
        first = Rollouts(batch, network, expected, seed=0).collect(4)[0]
        found[expected] = first.returns - first.values
    assert abs(found[True].mean() - found[False].mean()) < 4 * found[False].std() / 2000**0.5
    assert 0 < found[True].std() < found[False].std() / 5


def test_hindsight_counts_a_completion_at_its_checkpoint():
    process = Process({2: 0.5, 9: 0.5}, 20)
    draw = Draw([1, 3, 3, "never"], [2, 9, 8, 20])  # The third is done at 3, but that shows at 9.
    batch = Batch(1, instance=Instance([process] * 4, draws=[draw]), draws="recorded")
    (step,) = Rollouts(batch, Network(FullArchitecture()), False, seed=0).collect(1)
    assert step.hindsight[step.tokens.processes.argsort()].tolist() == [
        [1, 1],
        [0, 1],
        [0, 0],
        [0, 0],
    ]


def test_a_warm_start_gives_up_on_instances_it_cannot_solve(tmp_path, monkeypatch):
    monkeypatch.setattr(teacher, "_LIMITS", (0, 0))
    hard = make_family("puzzle15:buckets=none")
    with pytest.raises(CopeError, match="too hard"):
        next(lessons.lessons(Network(FullArchitecture()), hard, "checkpoint", 0, 1, tmp_path))


def test_a_change_in_any_of_many_instances_is_noticed(tmp_path):
    def instances(deadline):
        return [Instance([Process({2: 0.5, "never": 0.5}, d)]) for d in [9] * 80 + [deadline]]

    options = {"steps": 0, "envs": 8, "width": 8}
    for _ in range(2):
        cope_agents.train(instances(9), tmp_path, **options)
    with pytest.raises(CopeError, match="instances that differ"):
        cope_agents.train(instances(5), tmp_path, **options)


@pytest.mark.parametrize(("variables", "threads"), [({}, 1), ({"OMP_NUM_THREADS": "3"}, 3)])
def test_a_run_takes_one_thread_unless_told_otherwise(tmp_path, monkeypatch, variables, threads):
    def stop(*_):
        raise KeyboardInterrupt(torch.get_num_threads())

    others = {name: text for name, text in os.environ.items() if "_NUM_THREADS" not in name}
    monkeypatch.setattr(os, "environ", others | variables)
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    with pytest.raises(KeyboardInterrupt) as stopped:
        cope_agents.train("airport", tmp_path, report=stop)
    after = torch.get_num_threads()
    torch.set_num_threads(before)
    assert (*stopped.value.args, after) == (threads, 3)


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
assert len(cope_agents.demonstrations("CoPE-Ranked-v0", 2, progress=False)["values"]) == 2
try:
    cope_agents.train
except cope_gym.CopeError as error:
    print(error)
"""
    score, message = run_python(code).splitlines()
    assert score == "0.85" and "cope-gym[rl]" in message
