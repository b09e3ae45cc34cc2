"""`CopePolicy` in users' own Stable-Baselines3 code."""

import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

from cope_agents import evaluate, make
from cope_agents.sb3 import CopePolicy, CopeVecEnv
from cope_gym import CopeError

both = pytest.mark.parametrize("observation", ["summary", "full"])


def new_model(observation, wrap=lambda envs: envs, **options):
    envs = CopeVecEnv(4, family="routes", decisions="checkpoint", observation=observation)
    return MaskablePPO(CopePolicy, wrap(envs), n_steps=16, n_epochs=1, policy_kwargs=options)


def digest(model):
    return model.policy.as_agent("checkpoint").digest()


@both
def test_a_model_trains_and_is_saved_and_exported(observation, tmp_path):
    model = new_model(observation, width=16)
    before = digest(model)
    model.learn(64).save(tmp_path / "model.zip")
    MaskablePPO.load(tmp_path / "model.zip").policy.export(tmp_path / "mine.npz", "checkpoint")
    assert make("ppo", path=tmp_path / "mine.npz").digest() == digest(model) != before
    with pytest.raises(CopeError, match="is a pickle"):
        make("ppo", path=tmp_path / "model.zip")


def test_ppo_learns_the_airport_from_full_observations(airport):
    envs = CopeVecEnv(
        64, family="airport", decisions="checkpoint", reward="expected", observation="full"
    )
    model = MaskablePPO(
        CopePolicy, envs, 3e-3, n_steps=8, batch_size=256, n_epochs=2, gamma=1, seed=0
    )
    model.learn(6000)
    assert evaluate(model.policy.as_agent("checkpoint"), airport).success == pytest.approx(0.85)


@both
@pytest.mark.parametrize("change", ["deleted", "replaced"])
def test_a_fine_tuned_model_needs_no_other_file(observation, change, tmp_path):
    parent = tmp_path / "parent.npz"
    new_model(observation, width=12, rounds=1).policy.export(parent, "checkpoint")
    child = new_model(observation, start_from=parent).learn(64)
    child.save(tmp_path / "child.zip")
    parent.unlink()
    if change == "replaced":
        new_model(observation, width=20).policy.export(parent, "checkpoint")
    loaded = MaskablePPO.load(tmp_path / "child.zip", child.get_env())
    assert digest(loaded) == digest(child)
    assert digest(loaded.learn(64)) != digest(child)


def test_a_network_that_reads_patterns_is_known_by_its_weights(tmp_path):
    parent = tmp_path / "parent.npz"
    new_model("full", patterns=True).policy.export(parent, "checkpoint")
    child = new_model("full", start_from=parent).learn(64)
    child.save(tmp_path / "child.zip")
    parent.unlink()
    loaded = MaskablePPO.load(tmp_path / "child.zip")
    assert loaded.policy.architecture.patterns and digest(loaded) == digest(child)
    with pytest.raises(CopeError, match="for the summary observation reads no patterns"):
        new_model("summary", patterns=True)


def test_a_start_that_cannot_be_used_is_named(tmp_path):
    with pytest.raises(CopeError, match=r"start_from: gone\.npz: no such file"):
        new_model("full", start_from="gone.npz").learn(64)
    new_model("full").policy.export(tmp_path / "full.npz", "checkpoint")
    with pytest.raises(CopeError, match='observation="full"'):
        new_model("summary", start_from=tmp_path / "full.npz").learn(64)


@both
def test_normalised_observations_are_refused(observation):
    with pytest.raises(CopeError, match="must not be normalised"):
        new_model(observation, VecNormalize).learn(64)
    model = new_model(observation, lambda envs: VecNormalize(envs, norm_obs=False))
    assert model.learn(64).num_timesteps == 64
