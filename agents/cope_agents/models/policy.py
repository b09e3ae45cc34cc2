"""A policy from observations and masks to actions, as an agent."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cope_agents.agent.base import BatchAgent
from cope_agents.models.view import View, batch_of, is_altered, view_of
from cope_gym import SEEDS, CopeError, Instance, State
from cope_gym.checks import values
from cope_gym.checks.errors import quote

_STATES_PER_CALL = 1024
_PROBES = 256


class ObservationPolicy(BatchAgent):
    def __init__(self, view: View, deterministic: bool) -> None:
        self.view, self.decisions, self.deterministic = view, view.decisions, deterministic

    @abstractmethod
    def predict(self, observations: np.ndarray, masks: np.ndarray, episodes: Sequence[int]) -> Any:
        """An action for each row."""

    def start(self, instance: Instance) -> State:
        return self.view.start(instance)

    def begin(self, count: int, seed: int | None) -> None:
        pass

    def act_many(self, states: Sequence[State], episodes: Sequence[int]) -> list[int]:
        actions = []
        for first in range(0, len(states), _STATES_PER_CALL):
            part = slice(first, first + _STATES_PER_CALL)
            observations, masks = self.view.observe(states[part])
            actions += _as_actions(self.predict(observations, masks, episodes[part]), *masks.shape)
        return actions

    def act(self, state: State) -> int | None:
        """In a state with other padding, an action that only the policy's spaces have gives up."""
        if state.decisions != self.decisions:
            raise CopeError(f'the model was trained with decisions="{self.decisions}"')
        if state.mode == self.view.mode:
            return self.act_many([state], [0])[0]
        padded, instance = state.copy(), state.instance
        padded.mode = self.start(instance).mode
        action = self.act_many([padded], [0])[0]
        executed = action - padded.shape[0]
        if 0 <= executed < len(instance.actions):
            return state.shape[0] + executed
        return action if action < len(instance.processes) else None


def _as_actions(answer: Any, count: int, choices: int) -> list[int]:
    if hasattr(answer, "detach"):
        answer = answer.detach().cpu()
    try:
        actions = np.asarray(answer)
    except (TypeError, ValueError):
        actions = np.asarray(None)
    if actions.dtype.kind not in "iu" or actions.size != count:
        found = (
            quote(answer) if actions.dtype.hasobject else f"{actions.dtype}{list(actions.shape)}"
        )
        raise CopeError(f"the policy must return an integer action for each row, not {found}")
    outside = actions[(actions < 0) | (actions >= choices)]
    if outside.size:
        raise CopeError(f"action {outside[0]} is outside the action space, 0 to {choices - 1}")
    return actions.ravel().tolist()


class FunctionPolicy(ObservationPolicy):
    def __init__(self, function: Callable[..., Any], view: View) -> None:
        super().__init__(view, True)
        self.function = function

    def predict(self, observations: np.ndarray, masks: np.ndarray, episodes: Sequence[int]) -> Any:
        return self.function(observations, masks)


def from_policy(
    function: Callable[[np.ndarray, np.ndarray], Any],
    like: Any = None,
    *,
    deterministic: bool | None = None,
) -> ObservationPolicy:
    """An agent from `function(observations[N, ...], masks[N, A]) -> actions[N]`.

    `like` is an environment with the modes and spaces that the function expects. Observations come
    as `CoPE-v0` gives them, without any wrapper, and the function must keep no memory. Unless
    `deterministic` is given, it is called twice on the same states to find out.

    >>> import gymnasium, cope_agents, cope_gym
    >>> env = gymnasium.make("CoPE-v0", family="airport")
    >>> first_legal = from_policy(lambda observations, masks: masks.argmax(axis=1), like=env)
    >>> cope_agents.evaluate(first_legal, cope_gym.make_family("airport")(0)).exact
    True
    """
    if not callable(function):
        raise CopeError(f"a policy is a function of observations and masks, not {quote(function)}")
    if like is None:
        raise CopeError("pass like= an environment made as the one that the policy was trained in")
    agent = FunctionPolicy(function, view_of(like))
    if is_altered(like) or getattr(like, "norm_obs", False):
        warnings.warn(
            "the function gets the observations of CoPE-v0 without the wrappers of `like`, so it "
            "must apply those itself. If it does, pass like=env.unwrapped",
            stacklevel=2,
        )
    if deterministic is None:
        states = _some_states(agent.start(batch_of(like).family(SEEDS["train"][0])))
        first, second = (agent.act_many(states, range(len(states))) for _ in range(2))
        deterministic = first == second
    agent.deterministic = values.flag(deterministic, "deterministic")
    return agent


def _some_states(start: State) -> list[State]:
    random, states = np.random.default_rng(0), [start]
    while len(states) < _PROBES:
        others = states[-1].outcomes(random.choice(states[-1].legal_actions())).others
        states.append(others[0][1] if others and not others[0][1].done else start)
    return states
