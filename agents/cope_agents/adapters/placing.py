"""Decides which environment a model plays in, when the source is an environment too."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from cope_agents.adapters.copies import is_environment
from cope_agents.adapters.environment import EnvCopy, is_id
from cope_agents.adapters.live_policy import LivePolicy
from cope_agents.adapters.model import from_model, is_model, with_warnings
from cope_agents.adapters.plainness import wrapper_changes
from cope_agents.adapters.policy import ObservationPolicy
from cope_agents.adapters.registry import make
from cope_agents.agent.base import Agent
from cope_gym import CopeError
from cope_gym.checks import specs


def in_environment(given: Any, sources: list[Any]) -> Any:
    """Return the agent that plays the model `given` in the right environment.

    A model plays in the source if the source has wrappers that change the episodes, or if the model
    has no environment of its own. Otherwise the source supplies only the instances. An id always
    supplies only the instances, unless the model cannot be played without it. Anything that is not
    a model is returned as it is.
    """
    saved = isinstance(given, str) and specs.parse(given)[0].lower() == "sb3"
    envs = [source for source in sources if is_environment(source) or is_id(source)]
    ready = isinstance(given, ObservationPolicy | LivePolicy)
    if not envs or not (saved or is_model(given) or ready):
        return given
    env_copy = [EnvCopy(env) for env in envs]
    wrapped = any(
        each.scaling or each.step_limit or wrapper_changes(each, None) for each in env_copy
    )
    if ready:
        if wrapped and not (given.scaling or getattr(given, "limited", None) or given.note):
            warnings.warn(
                "the agent plays in the environment that it was made with, not through the "
                "wrappers of the source; pass that as like=",
                stacklevel=4,
            )
        return given
    if len(sources) > 1:
        if wrapped:
            raise CopeError("an environment with wrappers must be the only source, for a model")
        return given
    env, own = envs[0], partial(make if saved else from_model, given)
    there = partial(own, like=env)
    lacks_env = saved or given.get_env() is None
    if env_copy[0].live and not (
        lacks_env or env_copy[0].step_limit or wrapper_changes(env_copy[0], None)
    ):
        return given  # A model of the live search keeps the normalisation that it was trained with.
    if wrapped or (lacks_env and not is_id(env)):
        return _first(there, lambda: _elsewhere(own(), None))
    if is_id(env):
        return _first(lambda: own() and given if saved else own(), there)
    return _first(lambda: _elsewhere(own(), env_copy[0]), there)


def _first(preferred: Callable[[], Any], other: Callable[[], Any]) -> Any:
    """Return `preferred()`, or `other()` if that is refused. If both are, raise the first error."""
    try:
        return preferred()
    except CopeError as error:
        try:
            return other()
        except CopeError:
            raise error from None


def _elsewhere(agent: Agent, source: EnvCopy | None) -> Agent:
    """Return an agent that plays in its own environment, with a warning if `source` differs."""
    plain = isinstance(agent, ObservationPolicy) and not agent.scaling
    if plain and source and getattr(agent, "view", None) == source.view:
        return agent
    return with_warnings(
        agent, "it is scored as it was trained, and the source gave only the instances"
    )
