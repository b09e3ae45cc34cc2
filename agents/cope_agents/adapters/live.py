"""Models and functions as agents of the live search."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from cope_agents.adapters.choosers import Chooser, checked
from cope_agents.adapters.copies import is_environment, sb3_class
from cope_agents.adapters.environment import is_id, made
from cope_agents.adapters.scaling import Scaling
from cope_gym import CopeError
from cope_gym.live.observation import SIZE
from cope_gym.live.orders import ACTIONS

ID = "CoPE-Live-v0"
# The wrappers that change no observation and no step, or whose work is done without them.
_HARMLESS = {
    *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo"),
    *("NormalizeReward", "TransformReward", "ClipReward", "Monitor", "VecMonitor", "VecNormalize"),
}


class LiveAgent:
    """From observations [N, SIZE] to actions [N].

    A study knows it by the bytes of its `weights`, and by what it `holds`.
    """

    def __init__(
        self, choose: Callable[[np.ndarray], Any], weights: bytes | None = None, holds: Any = None
    ) -> None:
        self._choose, self.weights, self._holds = choose, weights, holds

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return self._choose(observations)

    def held(self) -> Any:
        return self._holds or self._choose


def has_live_spaces(observations: Any, actions: Any) -> bool:
    return (observations.shape, getattr(actions, "n", None)) == ((SIZE,), ACTIONS)


def plain_live(env: Any) -> tuple[Any, Scaling] | None:
    """If it is `CoPE-Live-v0` or its id, the batch under it and its normalisation.

    The batch is None if it lies in worker processes. Wrappers that may matter are refused.
    """
    if not (is_environment(env) or (is_id(env) and ID in env)):
        return None
    layers = [made(env)]
    while inner := next(
        (vars(layers[-1])[k] for k in ("venv", "env", "envs") if k in vars(layers[-1])), None
    ):
        layers.append(inner[0] if isinstance(inner, list) else inner)
    core = layers[-1]
    spaces = (
        getattr(core, f"single_{name}_space", None) or getattr(core, f"{name}_space")
        for name in ("observation", "action")
    )
    if not has_live_spaces(*spaces):
        return None
    wrappers = [type(each).__name__ for each in layers[:-1] if "envs" not in vars(each)]
    if isinstance(core, sb3_class("vec_env", "SubprocVecEnv")):
        kinds = gymnasium.ObservationWrapper, gymnasium.ActionWrapper
        wrappers += [kind.__name__ for kind in kinds if any(core.env_is_wrapped(kind))]
    for name in (name for name in wrappers if name not in _HARMLESS):
        raise CopeError(
            f"agents of {ID} are not played through wrappers such as {name}. Pass from_policy a "
            f'function that does their work, with like="{ID}"'
        )
    normalizers = (
        Scaling(x) for x in layers if isinstance(x, sb3_class("vec_env", "VecNormalize"))
    )
    return getattr(core, "batch", None), next(filter(None, normalizers), Scaling())


def live_agent(chooser: Chooser, scaling: Scaling) -> LiveAgent:
    if not chooser.deterministic:
        raise CopeError(
            f"an agent of {ID} plays its best action, by the observation alone, so it can neither "
            "explore nor be recurrent"
        )
    weights = chooser.weights()
    holds = chooser.held(), scaling.content()
    return LiveAgent(partial(_choose, chooser, scaling), weights and weights + holds[1], holds)


def _choose(chooser: Chooser, scaling: Scaling, seen: np.ndarray) -> np.ndarray:
    masks = np.ones((len(seen), ACTIONS), np.bool_)
    return checked(chooser.choose(scaling(seen), masks, range(len(seen))), *masks.shape)
