"""Users' own models score as a hand-written adapter does, however they are handed over."""

import json
import pickle
from functools import cache
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from cope_agents import Agent, compare, evaluate, explain, from_model, from_policy
from cope_agents.sb3 import CopePolicy, CopeVecEnv, ScoreCallback
from cope_gym import CopeError, State, make_family
from helpers import run_python

SOURCE = "routes:num_processes=4"
FAMILY = make_family(SOURCE)
INSTANCES, SHAPE = FAMILY.instances(4), (FAMILY.max_processes, FAMILY.max_actions)
QUICK = {"n_steps": 16, "n_epochs": 1, "batch_size": 64, "learning_rate": 0.01, "seed": 0}


@cache
def trained(decisions="checkpoint", normalized=False, observation="summary"):
    options = {"family": SOURCE, "decisions": decisions, "observation": observation}
    env = make_vec_env("CoPE-v0", 4, env_kwargs=options) if normalized else CopeVecEnv(4, **options)
    return MaskablePPO("MlpPolicy", VecNormalize(env) if normalized else env, **QUICK).learn(128)


def predicting(model):
    def function(observations, masks):
        if normalizer := model.get_vec_normalize_env():
            observations = normalizer.normalize_obs(observations)
        options = {"action_masks": masks} if isinstance(model, MaskablePPO) else {}
        return model.predict(observations, deterministic=True, **options)[0]

    return function


class ByHand(Agent):
    deterministic = True

    def __init__(self, model, decisions, *observation):
        self.function, self.decisions, self.observation = predicting(model), decisions, observation

    def act(self, state):
        observation = state.observation(*self.observation)
        return int(self.function(observation, state.action_mask().astype(bool)))


def by_hand(*arguments):
    scores = [evaluate(ByHand(*arguments), instance, shape=SHAPE) for instance in INSTANCES]
    return pytest.approx([score.success for score in scores], abs=1e-9)


def successes(report, label="mine"):
    assert not report["errors"]
    return [row["success"] for row in report["results"] if row["agent"] == label]


def saved(model, path, decisions):
    model.save(path)
    name = f"sb3:path={path}:decisions={decisions}"
    if normalizer := model.get_vec_normalize_env():
        normalizer.save(f"{path}.pkl")
        name += f":normalize={path}.pkl"
    return name


MODES = [(decisions, scaled) for decisions in ("unit", "checkpoint") for scaled in (False, True)]


@pytest.mark.parametrize(("decisions", "normalized"), MODES)
def test_every_form_of_a_model_scores_as_by_hand(tmp_path, decisions, normalized):
    model = trained(decisions, normalized)
    truth, function = by_hand(model, decisions), from_policy(predicting(model), model.env.unwrapped)
    for agent in (model, from_model(model), saved(model, tmp_path / "m", decisions), function):
        assert [evaluate(agent, instance).success for instance in INSTANCES] == truth
        for source in (SOURCE, INSTANCES):
            assert successes(compare(source, {"mine": agent}, count=4)) == truth


def test_zips_and_objects_score_the_same_on_workers(tmp_path):
    agents = {
        f"zip {mode}": saved(trained(*mode), tmp_path / f"{k}", mode[0])
        for k, mode in enumerate(MODES)
    }
    report = compare(SOURCE, agents | {"mine": trained()}, count=4, jobs=2)
    for mode in MODES:
        assert successes(report, f"zip {mode}") == by_hand(trained(*mode), mode[0])
    assert successes(report) == by_hand(trained(), "checkpoint")


def test_the_full_observation_is_read_from_the_environment_or_the_zip(tmp_path):
    model = trained(observation="full")
    model.save(tmp_path / "full.zip")
    truth = by_hand(model, "checkpoint", "full", FAMILY.padding())
    for agent in (model, from_model(tmp_path / "full.zip")):
        assert successes(compare(SOURCE, {"mine": agent}, count=4)) == truth


def real_episodes(model, deterministic, count=1500, **options):
    """The mean and standard error of each of many environments' first episode."""
    envs = CopeVecEnv(
        count, family=lambda _: INSTANCES[0], max_processes=4, max_actions=SHAPE[1], **options
    )
    envs.seed(0)
    observations, memory = envs.reset(), None
    wins, over = np.zeros(count), np.zeros(count, bool)
    while not over.all():
        masks = {"action_masks": envs.action_masks()} if isinstance(model, MaskablePPO) else {}
        if normalizer := model.get_vec_normalize_env():
            observations = normalizer.normalize_obs(observations)
        actions, memory = model.predict(observations, memory, deterministic=deterministic, **masks)
        observations, rewards, done, _ = envs.step(actions)
        wins, over = wins + rewards * ~over, over | done
    return wins.mean(), wins.std() / count**0.5


@pytest.mark.parametrize("deterministic", [True, False])
def test_scores_agree_with_real_episodes(deterministic):
    model = trained("checkpoint", True)
    agent, stream = from_model(model, deterministic=deterministic), torch.get_rng_state()
    score, again = (evaluate(agent, INSTANCES[0], episodes=1500) for _ in range(2))
    assert score.exact == deterministic and score.success == again.success
    assert torch.equal(stream, torch.get_rng_state())
    mean, error = real_episodes(model, deterministic, 400, decisions="checkpoint")
    assert 0 < mean < 1
    assert score.success == pytest.approx(mean, abs=3 * np.hypot(error, score.stderr))


@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN])
def test_a_model_without_masks_idles_as_in_the_environment(tmp_path, algorithm):
    env = gym.make("CoPE-v0", family=SOURCE, decisions="checkpoint")
    model = algorithm("MlpPolicy", env, seed=0, **{"buffer_size": 10} if algorithm is DQN else {})
    report = compare(
        SOURCE, {"mine": model, "zip": saved(model, tmp_path / "m", "checkpoint")}, count=4
    )
    assert successes(report) == successes(report, "zip") == by_hand(model, "checkpoint")
    worst = max(report["results"], key=lambda row: row["illegal"])
    assert worst["illegal"] > 0 and "idles" in worst["note"]


def test_a_recurrent_model_keeps_a_memory_for_each_episode():
    env = gym.make("CoPE-v0", family=SOURCE, decisions="checkpoint")
    model = RecurrentPPO("MlpLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 8}, seed=0)
    with torch.no_grad():
        model.policy.lstm_actor.weight_hh_l0 *= 20  # So that the memory decides.
    agent, memories, actions = from_model(model), [None] * 4, []
    states = [agent.view.start(instance) for instance in INSTANCES]
    agent.chooser.begin(4, 0)
    for running in [[0, 1, 2, 3]] * 3 + [[1, 3]] * 3 + [[3]] * 3:
        actions.append(agent.act_many([states[k] for k in running], running))
        for k, action in zip(running, actions[-1], strict=True):
            truth, memories[k] = model.predict(
                states[k].observation(), memories[k], deterministic=True
            )
            assert action == truth
    assert len({each[-1] for each in actions}) > 1
    assert not evaluate(model, INSTANCES[0], episodes=3).exact


def test_logits_too_close_to_call_are_left_to_the_model():
    model = MaskablePPO("MlpPolicy", CopeVecEnv(1, family=SOURCE, decisions="checkpoint"))
    with torch.no_grad():
        model.policy.action_net.weight[:] = 0
        model.policy.action_net.bias[:] = torch.arange(sum(SHAPE)) * 1e-10
    assert successes(compare(SOURCE, {"mine": model}, count=4)) == by_hand(model, "checkpoint")


def test_our_own_policy_is_a_model_like_any_other(tmp_path):
    envs = CopeVecEnv(2, family=SOURCE, decisions="checkpoint")
    model = MaskablePPO(CopePolicy, envs, policy_kwargs={"width": 8, "channels": 8}, seed=0)
    for agent in (model, saved(model, tmp_path / "m", "checkpoint")):
        assert successes(compare(SOURCE, {"mine": agent}, count=4)) == by_hand(model, "checkpoint")


def test_a_function_is_called_for_many_states_at_once():
    def first_legal(observations, masks):
        sizes.append(len(masks))
        return torch.from_numpy(masks.argmax(axis=1))

    sizes = []
    agent = from_policy(
        first_legal, gym.make_vec("CoPE-v0", 2, family=SOURCE, decisions="checkpoint")
    )
    sizes.clear()
    assert compare(SOURCE, {"mine": agent}, count=30)["summary"][0]["exact"] == 30
    assert sum(sizes) > 5 * len(sizes)


def test_a_function_that_samples_is_sampled():
    def at_random(observations, masks):
        return (random.random(masks.shape) * masks).argmax(axis=1)

    random, env = np.random.default_rng(0), gym.make("CoPE-v0", family="airport")
    score = evaluate(from_policy(at_random, like=env), make_family("airport")(0))
    assert not score.exact and score.stderr > 0


def test_a_model_plays_everywhere_that_an_agent_does(cope):
    model, instance = trained(), INSTANCES[1]
    name, agent = saved(model, Path("m"), "checkpoint"), from_model(model)
    assert explain(model, instance)["success"] == pytest.approx(evaluate(model, instance).success)
    assert json.loads(cope("rollout", SOURCE, "--agent", name, "--json").stdout)["spans"]
    unpadded = ByHand(model, "checkpoint")
    unpadded.act = agent.act
    assert State(instance).shape != SHAPE
    assert evaluate(unpadded, instance).success == pytest.approx(evaluate(agent, instance).success)


def test_a_study_knows_a_model_by_its_weights(tmp_path):
    model = MaskablePPO("MlpPolicy", CopeVecEnv(4, family=SOURCE), **QUICK)
    before = from_model(model)
    first = compare(SOURCE, {"mine": model}, count=2, out=tmp_path)
    model.learn(1)
    assert compare(SOURCE, {"mine": before}, count=2, out=tmp_path) == first
    with pytest.raises(CopeError, match="policy of 'mine' differs"):
        compare(SOURCE, {"mine": model}, count=2, out=tmp_path)


def test_what_cannot_be_known_is_asked_for(cope):
    trained().save("plain.zip")
    trained("checkpoint", True).save("scaled.zip")
    PPO("MlpPolicy", "CartPole-v1").save("pole.zip")
    Path("text.zip").write_text("hello")
    Path("other.pkl").write_bytes(pickle.dumps([1]))
    mode = ":decisions=checkpoint"
    for name, message in {
        "sb3": "as in sb3:path=",
        "sb3:path=plain.zip": 'pass decisions="unit"',
        "sb3:path=plain.zip:decisions=block": "unknown decisions",
        "sb3:path=gone.zip": "gone.zip: no such file",
        "sb3:path=text.zip": "text.zip: this is no Stable-Baselines3 model; pass the zip",
        f"sb3:path=pole.zip{mode}": "Pass a model that was trained on CoPE-v0",
        f"sb3:path=scaled.zip{mode}": "pass normalize=",
        f"sb3:path=scaled.zip{mode}:normalize=other.pkl": "pass the file that VecNormalize.save",
        f"sb3:path=plain.zip{mode}": "spaces with at most 4 and",
    }.items():
        assert message in cope("compare", "routes", "--count=1", "--agents", name, status=1).stderr


def test_environments_and_answers_that_would_give_a_wrong_score_are_refused():
    def env(**options):
        return gym.make("CoPE-v0", family=SOURCE, **options)

    for attempt, message in [
        (lambda: from_model(PPO("MlpPolicy", "CartPole-v1")), "no environment of CoPE-v0"),
        (lambda: from_model(trained(), decisions="unit"), 'has decisions="checkpoint"'),
        (lambda: from_model(trained(), like=env(num_processes=5)), "Pass like="),
        (lambda: from_model(trained()).act(State(INSTANCES[0])), "trained with decisions"),
        (lambda: from_policy(lambda o, m: m.argmax(1)), "pass like="),
        (lambda: from_policy(lambda o, m: m * 1.0, env()), "integer action for each row"),
        (lambda: from_policy(lambda o, m: (m.argmax(1), None), env()), "integer action for each"),
        (lambda: from_policy(lambda o, m: m.argmax(1) - 99, env()), "outside the action space"),
    ]:
        with pytest.raises(CopeError, match=message):
            attempt()
    with pytest.warns(UserWarning, match="must apply those itself"):
        from_policy(lambda o, m: m.argmax(1), trained("unit", True).env)


def test_the_callback_logs_scores_and_keeps_the_best_model(tmp_path):
    envs = VecNormalize(CopeVecEnv(4, family=SOURCE, decisions="checkpoint"))
    model, best = MaskablePPO("MlpPolicy", envs, **QUICK), tmp_path / "best"
    model.set_logger(configure(str(tmp_path), ["tensorboard"]))
    callback = ScoreCallback(SOURCE, every=128, count=5, best=best)
    model.learn(320, callback)
    with torch.no_grad():  # So that the last is not the best.
        model.policy.action_net.bias[SHAPE[0] :] = -100
    model.learn(0, callback, reset_num_timesteps=False)
    history, log = callback.history, EventAccumulator(str(tmp_path)).Reload()
    assert [entry["steps"] for entry in history] == [0, 128, 256, 320, 320, 320]
    logged = [event.value for event in log.Scalars("score/share_of_optimum")]
    assert logged == pytest.approx([entry["share_of_optimum"] for entry in history])
    kept = from_model(
        best / "best_model.zip", decisions="checkpoint", normalize=best / "best_vecnormalize.pkl"
    )
    last, top = compare(SOURCE, {"last": model, "top": kept}, count=5, split="validation")[
        "summary"
    ]
    assert last["success"] / last["upper_bound"] == pytest.approx(history[-1]["share_of_optimum"])
    assert top["success"] == pytest.approx(max(entry["success"] for entry in history))
    assert top["success"] > last["success"]
    with pytest.raises(CopeError, match="already exists"):
        ScoreCallback(SOURCE, best=best)


def test_torch_is_not_imported_until_a_model_is_used():
    code = "import sys; from cope_agents import *; print('torch' in sys.modules)"
    assert run_python(code) == "False"
