"""Agents that steer the live search, by name."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cope_agents.adapters.loading import load_model
from cope_agents.live.network import SHIPPED, LiveNetwork, load_network
from cope_agents.live.rule import rule
from cope_gym.checks import specs, values
from cope_gym.checks.errors import CopeError, located, quote, unknown
from cope_gym.live.observation import SIZE
from cope_gym.live.orders import ACTIONS, ORDERS

DEFAULT = "ppo-live"


class LiveAgent:
    """From observations [N, SIZE] to actions [N]."""

    def __init__(self, choose: Callable[[np.ndarray], Any]) -> None:
        self._choose = choose

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return self._choose(observations)


def _constant(executes: bool) -> Callable[..., LiveAgent]:
    def build(order: str = "potential") -> LiveAgent:
        action = ORDERS.index(values.choice(order, "order", ORDERS)) + executes * len(ORDERS)
        return LiveAgent(lambda seen: np.full(len(seen), action))

    return build


def _policy(path: str | None = None) -> LiveAgent:
    return LiveAgent(_shipped() if path is None else load_network(Path(path).expanduser()))


@cache
def _shipped() -> LiveNetwork:
    return load_network(SHIPPED)


def _saved_model(path: str) -> LiveAgent:
    return as_live_agent(load_model(path).predictor)


_BUILT_IN: dict[str, Callable[..., LiveAgent]] = {
    "plan-first": _constant(False),
    "act-at-once": _constant(True),
    "live-rule": lambda: LiveAgent(rule),
    "ppo-live": _policy,
}
LIVE_AGENTS = tuple(_BUILT_IN)


def as_live_agent(agent: Any) -> LiveAgent:
    """From a name, a Stable-Baselines3 model, or a function from one observation to an action."""
    if isinstance(agent, LiveAgent):
        return agent
    if isinstance(agent, str):
        with located(f"agent {quote(agent)}"):
            return _named(*specs.parse(agent))
    if hasattr(agent, "predict"):
        return _from_model(agent)
    if not callable(agent) or isinstance(agent, type):
        raise CopeError(
            f"{quote(agent)} is no agent of the live search: give one of {', '.join(_BUILT_IN)}, "
            "a trained model, or a function from an observation to an action"
        )
    return LiveAgent(lambda seen: np.array([_checked(agent(each)) for each in seen]))


def _named(name: str, options: dict[str, Any]) -> LiveAgent:
    builders = _BUILT_IN | {"sb3": _saved_model}
    if name.lower() in builders:
        return specs.build(builders[name.lower()], options)
    if ":" not in name:
        raise unknown("agent of the live search", name, builders)
    found = specs.import_object(name)
    return as_live_agent(
        specs.build(found, options) if options or isinstance(found, type) else found
    )


def _checked(action: Any) -> int:
    return values.whole(action, "the agent's action", 0, ACTIONS - 1)


def _from_model(model: Any) -> LiveAgent:
    shape = getattr(getattr(model, "observation_space", None), "shape", (SIZE,))
    if shape != (SIZE,) or getattr(getattr(model, "action_space", None), "n", ACTIONS) != ACTIONS:
        raise CopeError("the model's spaces are not those of CoPE-Live-v0")
    scaling = getattr(model, "get_vec_normalize_env", lambda: None)()

    def choose(seen: np.ndarray) -> np.ndarray:
        return model.predict(scaling.normalize_obs(seen) if scaling else seen, deterministic=True)[
            0
        ]

    _checked(choose(np.zeros((1, SIZE), np.float32))[0])  # Torch is slow at its first call.
    return LiveAgent(choose)
