"""Agents that steer the live search, by name."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cope_agents.adapters.live import LiveAgent as LiveAgent
from cope_agents.adapters.model import from_model, is_model, sb3
from cope_agents.live.network import SHIPPED, LiveNetwork, load_network
from cope_agents.live.rule import rule
from cope_gym.checks import specs, values
from cope_gym.checks.errors import CopeError, located, quote, unknown
from cope_gym.live.observation import SIZE
from cope_gym.live.orders import ACTIONS, ORDERS

DEFAULT = "ppo-live"


def _constant(executes: bool) -> Callable[..., LiveAgent]:
    def build(order: str = "potential") -> LiveAgent:
        action = ORDERS.index(values.choice(order, "order", ORDERS)) + executes * len(ORDERS)
        return LiveAgent(lambda seen: np.full(len(seen), action))

    return build


def _policy(path: str | None = None) -> LiveAgent:
    network = _shipped() if path is None else load_network(Path(path).expanduser())
    return LiveAgent(network, b"".join(layer.tobytes() for layer in network.layers))


@cache
def _shipped() -> LiveNetwork:
    return load_network(SHIPPED)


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
    if is_model(agent):
        return _ready(from_model(agent))
    if hasattr(agent, "predict"):  # A policy, or another library's model.
        return _ready(LiveAgent(lambda seen: agent.predict(seen, deterministic=True)[0]))
    if not callable(agent) or isinstance(agent, type):
        raise CopeError(
            f"{quote(agent)} is no agent of the live search: give one of {', '.join(_BUILT_IN)}, "
            "a trained model, or a function from an observation to an action"
        )
    return LiveAgent(lambda seen: np.array([_checked(agent(each)) for each in seen]))


def _named(name: str, options: dict[str, Any]) -> LiveAgent:
    builders: dict[str, Callable[..., Any]] = _BUILT_IN | {"sb3": sb3}
    if name.lower() in builders:
        found = specs.build(builders[name.lower()], options)
        return _ready(found) if name.lower() == "sb3" else found
    if ":" not in name:
        raise unknown("agent of the live search", name, builders)
    found = specs.import_object(name)
    return as_live_agent(
        specs.build(found, options) if options or isinstance(found, type) else found
    )


def _checked(action: Any) -> int:
    return values.whole(action, "the agent's action", 0, ACTIONS - 1)


def _ready(agent: Any) -> LiveAgent:
    if not isinstance(agent, LiveAgent):
        raise CopeError("the model's spaces are not those of CoPE-Live-v0")
    _checked(agent(np.zeros((1, SIZE), np.float32))[0])  # Torch is slow at its first call.
    return agent
