"""Every kind of model is scored as it plays, and is left as it was."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecNormalize,
)

from cope_agents import Executive, evaluate, explain, from_model, from_policy
from cope_agents.sb3 import CopeVecEnv
from cope_gym import Instance, make_family
from small_models import (
    FAMILY,
    INSTANCE,
    SAMPLED,
    Deaf,
    Sticky,
    bare,
    model_in,
    recorded,
)

pytestmark = pytest.mark.usefixtures("short_trials")


def test_scoring_changes_neither_training_nor_its_log(tmp_path):
    class Noisy(torch.nn.Dropout):
        def forward(self, inputs):
            return torch.nn.functional.dropout(inputs, training=True)

    def train(name, between):
        single = wrappers.NormalizeObservation(Monitor(bare(), str(tmp_path / name)))
        env = VecNormalize(DummyVecEnv([lambda: Sticky(single)]))
        options = {"n_steps": 16, "batch_size": 16, "policy_kwargs": {"activation_fn": Noisy}}
        model = model_in(env, n_epochs=1, **options).learn(16)
        between(model)
        assert model.policy.training
        model.learn(16, reset_num_timesteps=False)
        lines = (tmp_path / f"{name}.monitor.csv").read_text().count("\n")
        return pickle.dumps((model.policy.parameters_to_vector(), env.obs_rms.mean, lines))

    assert train("scored", lambda m: evaluate(m, INSTANCE, episodes=3)) == train("left", id)


def test_a_compiled_policy_with_dropout_is_scored_as_it_predicts_and_trains_on(tmp_path):
    options = {"n_steps": 8, "batch_size": 8, "policy_kwargs": {"activation_fn": torch.nn.Dropout}}
    model = model_in(bare(), n_epochs=1, **options)
    truth = evaluate(model, INSTANCE)
    model.policy = torch.compile(model.policy, backend="eager")
    model.save(tmp_path / "m")
    for form in (model, from_model(tmp_path / "m", decisions="checkpoint")):
        score = evaluate(form, INSTANCE)
        assert (score.success, score.exact) == (truth.success, True)
    before = model.policy.parameters_to_vector()
    assert np.abs(model.learn(8).policy.parameters_to_vector() - before).max() > 1e-5


@pytest.mark.parametrize("algorithm", [A2C, ARS, DQN, MaskablePPO, PPO, QRDQN, RecurrentPPO, TRPO])
def test_every_algorithm_scores_the_same_live_saved_and_reloaded(tmp_path, algorithm):
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    small = {"net_arch": [8]} | ({"lstm_hidden_size": 8} if algorithm is RecurrentPPO else {})
    options = {"buffer_size": 10} if algorithm in (DQN, QRDQN) else {}
    env = CopeVecEnv(1 if algorithm is ARS else 16, id="CoPE-Ranked-v0", family=FAMILY)
    model = model_in(env, algorithm, policy, policy_kwargs=small, **options)
    if options:
        model.learn(32)
    model.save(file := tmp_path / "m")
    forms = model, file, algorithm.load(file), algorithm.load(file, env)
    stream = torch.get_rng_state()
    for deterministic in (True, False):
        agents = [from_model(form, deterministic=deterministic) for form in forms]
        scores = [evaluate(agent, INSTANCE, **SAMPLED) for agent in agents]
        assert len({score.success for score in scores}) == 1
        assert scores[0].exact == (deterministic and algorithm is not RecurrentPPO)
    assert torch.equal(stream, torch.get_rng_state())


@pytest.mark.parametrize("algorithm", [DQN, MaskablePPO])
def test_a_model_explores_as_its_own_predict_does(algorithm):
    model = model_in(bare(), algorithm, **{"buffer_size": 10} if algorithm is DQN else {})
    model.exploration_rate = 0.4
    agent = from_model(model, deterministic=False)
    state = agent.view.start(INSTANCE)
    masks = {} if algorithm is DQN else {"action_masks": np.tile(state.action_mask(), (600, 1))}
    seen = np.tile(state.observation(), (1 if algorithm is DQN else 600, 1))  # One coin a call.
    theirs = np.concatenate([model.predict(seen, **masks)[0] for _ in range(600 // len(seen))])
    ours = agent.act_many([state] * 600, range(600))
    shares = [np.bincount(each, minlength=sum(state.shape)) / 600 for each in (theirs, ours)]
    assert shares[0].max() < 0.9 and shares[1] == pytest.approx(shares[0], abs=0.08)


def test_a_predict_of_the_users_own_is_the_one_that_plays():
    class Last(PPO):
        def predict(self, observation, **_):
            return np.full(len(observation), 3), None

    truth = evaluate(from_policy(lambda seen, masks: np.full(len(seen), 3), bare()), INSTANCE)
    assert evaluate(model_in(bare(), Last), INSTANCE).success == truth.success


def test_sampled_scores_repeat_from_several_threads():
    recurrent = model_in(
        bare(), RecurrentPPO, "MlpLstmPolicy", policy_kwargs={"lstm_hidden_size": 8}
    )
    models = model_in(bare()), recurrent, model_in(Sticky(bare()))
    agents = [from_model(model, deterministic=False) for model in models]

    def score(agent):
        found = evaluate(agent, INSTANCE, episodes=10)
        return found.success, found.illegal

    alone, stream = [*map(score, agents)], torch.get_rng_state()
    with ThreadPoolExecutor(4) as pool:
        assert [*pool.map(score, agents * 3)] == alone * 3
    assert torch.equal(stream, torch.get_rng_state())


def in_the_environment(function, instance, draw, name, **options):
    one = Instance(instance.processes, instance.actions, draws=[draw])
    family = {"max_processes": 4, "max_actions": FAMILY.max_actions, "family": lambda _: one}
    env = gym.make_vec(name, 1, draws="recorded", **family, **options)
    (seen, info), done = env.reset(seed=0), [False]
    while not done[0]:
        seen, reward, done, _, info = env.step(function(seen, info["action_mask"] > 0))
    return reward[0]


@pytest.mark.parametrize(
    ("name", "policy", "options"),
    [
        ("CoPE-Ranked-v0", "MlpPolicy", {}),
        ("CoPE-v0", "MultiInputPolicy", {"observation": "dict", "padding": FAMILY.padding()}),
    ],
)
def test_ranked_and_dict_models_are_scored_exactly_in_every_form(tmp_path, name, policy, options):
    def function(seen, masks):
        return model.predict(seen, action_masks=masks, deterministic=True)[0]

    env = CopeVecEnv(4, id=name, family=FAMILY, **options)
    model = model_in(env, policy=policy, n_steps=4, batch_size=16, n_epochs=1).learn(1)
    model.save(tmp_path / "m.zip")
    wins = [in_the_environment(function, INSTANCE, d, name, **options) for d in recorded().draws]
    native = gym.make_vec(name, 2, family=FAMILY, **options)
    forms = model, f"sb3:path={tmp_path}/m.zip", from_model(model, like=native)
    for form in (*forms, from_policy(function, gym.make(name, family=FAMILY, **options))):
        score = evaluate(form, recorded(), draws="recorded")
        assert score.by_draw == tuple(wins) and score.exact and any(wins)
    assert explain(model, INSTANCE)["success"] == pytest.approx(score.predicted)


def test_a_ranked_model_plays_instances_of_any_size():
    env = CopeVecEnv(4, id="CoPE-Ranked-v0", family="airport")
    model, large = model_in(env, PPO), make_family("routes:num_processes=30")(0)
    assert evaluate(model, large).exact and Executive(large, model).decide() is not None
    through = from_model(model, like=Deaf(gym.make("CoPE-Ranked-v0", family="airport")))
    truth = evaluate(model, large, exact=False, **SAMPLED)
    assert evaluate(through, large, **SAMPLED).stderr == truth.stderr > 0
