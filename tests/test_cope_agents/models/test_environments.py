"""A model gets its real score whatever wraps its environment, and scoring disturbs nothing."""

import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)
from torch.utils.tensorboard import SummaryWriter

from cope_agents import Executive, compare, evaluate, explain, from_model, from_policy
from cope_agents.models import plainness
from cope_agents.sb3 import CopeVecEnv
from cope_gym import CopeError, Draw, Instance, Process, make_family

FAMILY = make_family("routes:num_processes=4")
INSTANCE = FAMILY(0)
OPTIONS = {"family": FAMILY, "decisions": "checkpoint"}
SAMPLED = {"episodes": 40, "seed": 3}


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    monkeypatch.setattr(plainness, "_STEPS", 30)
    monkeypatch.setattr(plainness, "_EPISODES", 4)


def bare(**options):
    return gym.make("CoPE-v0", **OPTIONS | options)


def vector(wrap=lambda env: env, **options):
    return DummyVecEnv([lambda: wrap(bare(**options))] * 4)


def model_in(env, algorithm=MaskablePPO, policy="MlpPolicy", **options):
    """Untrained, but with weights so large that its choices depend on what it sees."""
    model = algorithm(policy, env, seed=0, **options)
    with torch.no_grad():
        for weight in model.policy.parameters():
            weight.normal_(0, 0.3)
    return model


class Mirrored(VecEnvWrapper):
    def reset(self):
        return 1 - self.venv.reset()

    def step_wait(self):
        seen, *rest = self.venv.step_wait()
        return 1 - seen, *rest


class Repeated(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if result[2] else self.env.step(action)


class Sticky(gym.Wrapper):
    def step(self, action):
        return self.env.step(0 if np.random.random() < 0.02 else action)


class Deaf(gym.Wrapper):
    """Resets twice, passes nothing on, and hides who won."""

    def reset(self, **_):
        self.env.reset()
        return self.env.reset()

    def step(self, action):
        seen, _, terminated, truncated, _ = self.env.step(action)
        return seen, 0.0, terminated, truncated, {}


def only_computing(env):
    mask = env.unwrapped.action_masks()
    return mask & (np.arange(len(mask)) < 4) if mask[:4].any() else mask


def by_stepping(model, env, draws):
    """The share won of these draws, by the loop that a user would write."""
    wins = 0
    for draw in draws:
        env.set_options({"instance_seed": 0, **draw.options()})
        seen, done = env.reset(), [False]
        while not done[0]:
            masks = np.stack(env.env_method("action_masks"))
            action = model.predict(seen, action_masks=masks, deterministic=True)[0]
            seen, _, done, infos = env.step(action)
        wins += infos[0]["is_success"]
    return wins / len(draws)


@cache
def recorded(count=12):
    source = random.Random(0)

    def drawn(part):
        distributions = [getattr(process, part) for process in INSTANCE.processes]
        return [source.choices(list(each), list(each.values()))[0] for each in distributions]

    draws = [Draw(drawn("completion_time"), drawn("deadline")) for _ in range(count)]
    return Instance(INSTANCE.processes, INSTANCE.actions, "recorded", draws)


@pytest.mark.parametrize(
    ("make", "changed"),
    [
        (lambda: Mirrored(vector()), "observations"),
        (lambda: VecFrameStack(VecMonitor(CopeVecEnv(3, **OPTIONS)), 3), "observations"),
        (lambda: VecNormalize(Mirrored(vector()), training=False), "observations"),
        (lambda: vector(lambda env: wrappers.FrameStackObservation(env, 2)), "observations"),
        (lambda: vector(lambda env: Monitor(Repeated(env))), "steps"),
        (lambda: vector(max_episode_steps=2), "steps"),
        (lambda: vector(lambda env: ActionMasker(env, only_computing)), "masks"),
    ],
)
def test_a_wrapped_model_achieves_what_it_does_in_its_environment(make, changed):
    model = model_in(make())
    score = evaluate(model, recorded(), draws="recorded", episodes=2)
    assert not score.exact and "sampled through its environment" in score.note
    assert changed in score.note
    assert score.success == by_stepping(model, make(), recorded().draws) > 0


def test_it_meets_the_same_draws_as_every_agent_even_if_a_wrapper_ignores_seeds():
    def mirrored(seen, masks):
        return model.predict(1 - seen, action_masks=masks, deterministic=True)[0]

    model = model_in(Mirrored(vector(Deaf)))
    truth = evaluate(from_policy(mirrored, bare()), INSTANCE, exact=False, **SAMPLED)
    score = evaluate(model, INSTANCE, **SAMPLED)
    assert (score.success, score.stderr) == (truth.success, truth.stderr) and score.stderr > 0


def test_wrappers_that_change_nothing_for_the_model_leave_its_score_exact(tmp_path):
    def harmless(env):
        env = wrappers.TransformObservation(env, np.copy, env.observation_space)
        return wrappers.RecordEpisodeStatistics(wrappers.TransformReward(env, lambda r: 2 * r))

    truth = evaluate(model_in(bare()), INSTANCE)
    for env in [
        VecNormalize(vector(harmless, max_episode_steps=500), norm_obs=False),
        VecMonitor(vector(), str(tmp_path / "log")),
        bare(reward="expected", strict=True),
    ]:
        score = evaluate(model_in(env), INSTANCE)
        assert (score.success, score.exact, score.note) == (truth.success, True, "")
    masked = ActionMasker(bare(), only_computing)
    assert evaluate(model_in(masked, PPO), INSTANCE).exact


def test_a_rare_change_one_odd_member_and_a_distant_limit_are_found(monkeypatch):
    monkeypatch.undo()  # Trials of their real length.
    odd = DummyVecEnv([bare] * 5 + [lambda: Repeated(bare())])
    for env in (Sticky(bare()), odd, wrappers.NormalizeObservation(bare())):
        assert not evaluate(model_in(env), INSTANCE, episodes=2).exact
    model = model_in(gym.make("CoPE-Ranked-v0", family="airport", max_episode_steps=30), PPO)
    slow = Instance([Process({time: 1 / 40 for time in range(1, 41)}, 50)])
    assert evaluate(model, make_family("airport")(0)).exact
    score = evaluate(model, slow, episodes=200)
    assert score.success == pytest.approx(0.75, abs=3 * score.stderr) and "30 steps" in score.note


def test_an_environment_is_checked_once_until_it_changes(monkeypatch):
    checks, check = [], plainness._compare
    monkeypatch.setattr(plainness, "_compare", lambda *given: checks.append(1) or check(*given))
    wrapper = wrappers.TransformObservation(bare(), np.array, None)
    model = model_in(wrapper)
    assert all(evaluate(model, instance).exact for instance in FAMILY.instances(3))
    wrapper.func = np.sqrt
    assert not evaluate(model, INSTANCE, episodes=2).exact and len(checks) == 2


def test_environments_in_worker_processes_are_checked_played_and_left_running(tmp_path):
    class Logging(gym.Wrapper):
        def step(self, action):
            self.log.add_scalar("action", action)
            return self.env.step(action)

    def make():
        env = Logging(ActionMasker(bare(), lambda env: only_computing(env)))
        env.log = SummaryWriter(tmp_path)
        return Monitor(env, str(tmp_path / "m"), allow_early_resets=False)

    cloudpickle.dumps(Logging)  # As when it is sent to a worker that is not forked.
    step = Logging.step
    env = SubprocVecEnv([make] * 2, start_method="fork")
    model, twin = model_in(env), model_in(make())
    assert (
        evaluate(model, INSTANCE, **SAMPLED).success == evaluate(twin, INSTANCE, **SAMPLED).success
    )
    assert Logging.step is step
    assert env.reset().any() and not env.has_attr("_cope_errand")
    env.close()
    with pytest.raises(CopeError, match="were closed; pass like="):
        evaluate(model, INSTANCE)
    assert evaluate(model, bare(), count=1).exact


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_a_function_is_played_through_gymnasiums_vectors(mode):
    def policy(seen, masks):
        return (masks * (1 + abs(seen[:, 4 : 4 + masks.shape[1]]))).argmax(axis=1)

    options = {"vector_kwargs": {"context": "fork"}} if mode == "async" else {}
    env = gym.make_vec("CoPE-v0", 2, mode, **OPTIONS, **options)
    plain = from_policy(policy, env)
    wrapped = from_policy(
        policy, wrappers.vector.TransformObservation(env, np.negative), wrapped=True
    )
    env.close()
    assert evaluate(plain, INSTANCE).exact and not evaluate(wrapped, INSTANCE, episodes=2).exact
    truth = evaluate(plain, INSTANCE, exact=False, **SAMPLED).success
    assert evaluate(wrapped, INSTANCE, **SAMPLED).success == truth


def test_an_environment_or_its_id_is_a_source(tmp_path):
    def mean(source, agent):
        (line,) = compare(source, {"": agent}, count=3, episodes=10)["summary"]
        return line["success"], line["exact"]

    assert mean("CoPE-Routes-v0", "de-bgs") == mean("routes", "de-bgs")
    model = model_in(bare())
    model.save(tmp_path / "plain")
    truth, score = mean(FAMILY, model), evaluate(model, bare(), count=3)
    assert (score.success, score.exact) == (truth[0], True)
    assert mean(model.get_env(), f"sb3:path={tmp_path}/plain") == truth
    assert mean("CoPE-Routes-v0:num_processes=4", model) == truth
    with pytest.warns(UserWarning, match="scored as it was trained"):
        assert mean(bare(decisions="unit"), model) == truth

    stacked = model_in(env := VecFrameStack(vector(), 2))
    stacked.save(tmp_path / "stacked")
    loaded = MaskablePPO.load(tmp_path / "stacked")
    assert mean(env, loaded) == mean(FAMILY, stacked) == mean(env, f"sb3:path={tmp_path}/stacked")
    assert mean(Mirrored(vector()), model)[1] == 0
    assert evaluate("de-bgs", gym.make("CoPE-Search15-v0"), count=1).predicted is not None


def test_what_needs_its_environment_says_so_where_states_are_needed():
    model = model_in(Mirrored(vector()))
    found = explain(model, INSTANCE, **SAMPLED)
    assert found["success"] == evaluate(model, INSTANCE, **SAMPLED).success
    assert "through its environment" in found["stopped"] and not found["exact"]
    with pytest.raises(CopeError, match="can only be sampled through its environment"):
        Executive(INSTANCE, model)
    with pytest.raises(CopeError, match="would be sampled through"):
        evaluate(model, INSTANCE, exact=True)


def test_an_environment_that_never_moves_on_is_refused():
    class Frozen(gym.Wrapper):
        def step(self, action):
            return self.observation_space.sample(), 0.0, False, False, {}

    with pytest.raises(CopeError, match="stood still"):
        evaluate(from_policy(lambda seen, masks: masks.argmax(1), Frozen(bare())), INSTANCE)


def test_a_file_and_an_argument_that_disagree_are_told(tmp_path):
    def saved(name, env):
        model_in(env, n_steps=8, n_epochs=1, batch_size=32).learn(1).save(tmp_path / name)
        return tmp_path / name

    normalizer = VecNormalize(vector())
    plain, scaled = saved("plain", CopeVecEnv(32, **OPTIONS)), saved("scaled", normalizer)
    full, mirrored = saved("full", vector(observation="full")), saved("m", Mirrored(vector()))
    for file, options, message in [
        (plain, {"decisions": "unit"}, 'trained with decisions="checkpoint", not "unit"'),
        (full, {"like": bare(observation="full", decisions="unit")}, "trained with decisions"),
        (scaled, {"like": bare()}, "pass normalize="),
        (mirrored, {"decisions": "checkpoint"}, "otherwise changed observations"),
    ]:
        with pytest.raises(CopeError, match=message):
            from_model(file, **options)
    model_in(vector()).save(untrained := tmp_path / "untrained")
    for file, options, message in [
        (untrained, {"decisions": "unit"}, 'made for decisions="checkpoint", but is scored'),
        (plain, {"decisions": "checkpoint", "normalize": normalizer}, "is given normalised ones"),
        (scaled, {"like": VecNormalize(vector()), "normalize": normalizer}, "differs from"),
    ]:
        with pytest.warns(UserWarning, match=message):
            assert message in evaluate(from_model(file, **options), INSTANCE).note
    assert "as CoPE-v0 without wrappers" in evaluate(from_model(full), INSTANCE).note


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
    assert model.policy.optimizer is not None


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
    state = agent.start(INSTANCE)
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


def test_a_study_knows_a_model_by_its_architecture_and_wrappers(tmp_path):
    def study(env, activation):
        model = model_in(env, policy_kwargs={"activation_fn": activation})
        compare(FAMILY, {"mine": model}, count=2, episodes=5, out=tmp_path)
        return (tmp_path / "journal.jsonl").read_text().count("\n")

    env = vector()
    first = study(env, torch.nn.Tanh)
    assert study(vector(), torch.nn.Tanh) == first
    with pytest.warns(UserWarning, match="is not known to be the agent"):
        assert study(env, torch.nn.ReLU) == first + 2
        assert (
            study(Mirrored(env), torch.nn.ReLU) == study(Mirrored(env), torch.nn.ReLU) == first + 4
        )
