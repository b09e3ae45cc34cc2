"""A Stable-Baselines3 model as an agent."""

import copy
import hashlib
import inspect
import pickle
from collections.abc import Sequence
from os import PathLike
from typing import Any, NamedTuple, Self

import cloudpickle
import numpy as np

from cope_agents.models.greedy import best_actions, is_plain
from cope_agents.models.loading import Trained, load_model, load_normalizer
from cope_agents.models.policy import ObservationPolicy
from cope_agents.models.view import View, is_altered, view_from_spaces, view_of
from cope_gym import CopeError
from cope_gym.checks import values
from cope_gym.checks.errors import quote
from cope_gym.mdp.state import check_decisions


class Scaling(NamedTuple):
    """A `VecNormalize`'s statistics, as they were at one moment."""

    mean: np.ndarray
    deviation: np.ndarray
    clip: float

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        scaled = (observations - self.mean) / self.deviation
        return np.clip(scaled, -self.clip, self.clip).astype(np.float32)


class ModelPolicy(ObservationPolicy):
    """A recurrent policy's action depends on more than the state, so it is sampled."""

    def __init__(self, policy: Any, view: View, scaling: Scaling | None, greedy: bool) -> None:
        self._recurrent = hasattr(policy, "lstm_hidden_state_shape")
        super().__init__(view, greedy and not self._recurrent)
        self._policy, self._scaling, self._greedy = policy, scaling, greedy
        self._masked = "action_masks" in inspect.signature(policy.predict).parameters
        self._plain = greedy and is_plain(policy)
        self._random = np.random.default_rng(0)
        self.begin(1, None)

    def digest(self) -> str:
        found = hashlib.sha256(repr((self.view, self._greedy)).encode())
        arrays = [tensor.cpu().double().numpy() for tensor in self._policy.state_dict().values()]
        for array in [*arrays, *(self._scaling or ())]:
            found.update(np.asarray(array).tobytes())
        return found.hexdigest()[:16]

    def held(self) -> Any:
        own = {k: v for k, v in vars(self._policy).items() if k != "action_dist"}
        return self.digest(), type(self._policy), own

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin._memory = self._memory.copy()
        return twin

    def begin(self, count: int, seed: int | None) -> None:
        if seed is not None and not self._greedy:
            self._random = np.random.default_rng(seed)
        layers, _, width = self._policy.lstm_hidden_state_shape if self._recurrent else (0, 0, 0)
        self._memory = np.zeros((2, layers, count, width), np.float32)

    def predict(self, observations: np.ndarray, masks: np.ndarray, episodes: Sequence[int]) -> Any:
        if self._scaling:
            observations = self._scaling(observations)
        if self._plain:
            actions, ties = best_actions(
                self._policy, observations, masks if self._masked else None
            )
            if len(ties):
                actions[ties] = self._ask(observations[ties], masks[ties], [])
            return actions
        if self._greedy:
            return self._ask(observations, masks, episodes)
        import torch

        with torch.random.fork_rng(devices=[]):  # The user's own stream goes on undisturbed.
            torch.default_generator.manual_seed(int(self._random.integers(2**63)))
            return self._ask(observations, masks, episodes)

    def _ask(self, observations: np.ndarray, masks: np.ndarray, episodes: Sequence[int]) -> Any:
        options: dict[str, Any] = {"action_masks": masks} if self._masked else {}
        if self._recurrent:
            options["state"] = tuple(self._memory[:, :, episodes])
        actions, memory = self._policy.predict(observations, deterministic=self._greedy, **options)
        if self._recurrent:
            self._memory[:, :, episodes] = memory
        return actions


def is_model(candidate: Any) -> bool:
    bases = {f"{base.__module__}.{base.__name__}" for base in type(candidate).__mro__}
    return "stable_baselines3.common.base_class.BaseAlgorithm" in bases


def from_model(
    model: Any,
    *,
    decisions: str | None = None,
    normalize: Any = None,
    like: Any = None,
    deterministic: bool = True,
) -> ModelPolicy:
    """An agent from a copy of a Stable-Baselines3 model, or from the path of a saved one.

    The modes and spaces come from the environment `like`, or the model's own. Without either, give
    `decisions`. `normalize` is a `VecNormalize` or its file, or False for none; by default it is
    that environment's. Unless `deterministic`, actions are sampled as in training.

    The files are pickles, which can run any code: name only files that you trust.
    """
    if isinstance(model, str | PathLike):
        trained = load_model(model)
    elif is_model(model):
        trained = _in_use(model)
        # A deep copy would fail on the last distribution that the policy made.
        trained = trained._replace(policy=pickle.loads(cloudpickle.dumps(trained.policy)).cpu())
        like = model.get_env() if like is None else like
    else:
        raise CopeError(
            f"{quote(model)} is no Stable-Baselines3 model; pass one, or the path of its zip, "
            "or use from_policy for any other policy"
        )
    return _agent(trained, like, decisions, normalize, values.flag(deterministic, "deterministic"))


def as_it_is(model: Any) -> ModelPolicy:
    """As `from_model`, but sharing the model's weights, since a copy costs more than a score."""
    return _agent(_in_use(model), model.get_env(), None, None, True)


def sb3(
    path: str | PathLike[str] | None = None,
    decisions: str | None = None,
    normalize: Any = None,
    deterministic: bool = True,
) -> ModelPolicy:
    """The agent `sb3:path=...`."""
    if path is None:
        raise CopeError("name the saved model, as in sb3:path=model.zip:decisions=checkpoint")
    return from_model(path, decisions=decisions, normalize=normalize, deterministic=deterministic)


def _in_use(model: Any) -> Trained:
    policy = copy.copy(model.policy)
    policy.optimizer = None
    return Trained(policy, model._last_obs, model._last_original_obs)


def _agent(
    trained: Trained, env: Any, decisions: str | None, normalize: Any, greedy: bool
) -> ModelPolicy:
    view = _view(trained, env, decisions)
    return ModelPolicy(trained.policy, view, _scaling(trained, env, normalize), greedy)


def _view(trained: Trained, env: Any, decisions: str | None) -> View:
    spaces = trained.policy.observation_space, trained.policy.action_space
    if env is None:
        raw = trained.observation if trained.original is None else trained.original
        view = view_from_spaces(*spaces, raw, decisions)
    else:
        view = view_of(env)
        if is_altered(env):
            raise CopeError(
                "the model's environment has wrappers that change its observations or actions; "
                "pass from_policy a function that applies them, with like= the plain environment"
            )
    view.check_spaces(*spaces)
    if decisions is not None and check_decisions(decisions) != view.decisions:
        raise CopeError(f'the model\'s environment has decisions="{view.decisions}"')
    return view


def _scaling(trained: Trained, env: Any, normalize: Any) -> Scaling | None:
    from stable_baselines3.common.vec_env import VecNormalize, unwrap_vec_normalize

    if normalize is False:
        return None
    if isinstance(normalize, str | PathLike):
        normalize = load_normalizer(normalize)
    elif normalize is None and (normalize := unwrap_vec_normalize(env)) is None:
        if trained.was_normalized:
            raise CopeError(
                "the model was trained on normalised observations; pass normalize= the file from "
                "VecNormalize.save, or normalize=False to give it plain ones"
            )
        return None
    if not isinstance(normalize, VecNormalize):
        raise CopeError(f"normalize must be a VecNormalize or its file, not {quote(normalize)}")
    if not normalize.norm_obs:
        return None
    statistics: Any = normalize.obs_rms
    if getattr(statistics, "mean", np.zeros(0)).shape != trained.policy.observation_space.shape:
        raise CopeError("normalize holds statistics for other observations than the model's")
    deviation = np.sqrt(statistics.var + normalize.epsilon)
    return Scaling(statistics.mean.copy(), deviation, normalize.clip_obs)
