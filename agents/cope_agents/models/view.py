"""How a policy sees the problem: the mode of decisions, the padding, and the observation's kind."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium import spaces, vector, wrappers

from cope_gym import CopeError, Instance, State
from cope_gym.checks.errors import quote
from cope_gym.envs.batch import Batch
from cope_gym.envs.views import FlatView
from cope_gym.kernel.full_observation import Padding
from cope_gym.kernel.tables import Mode
from cope_gym.mdp.layout import count_processes, is_summary, read_layout
from cope_gym.mdp.state import DECISIONS, make_mode

_ALTERING = gymnasium.ObservationWrapper, gymnasium.ActionWrapper
_VECTOR_ALTERING = vector.VectorObservationWrapper, vector.VectorActionWrapper
_OTHER_SPACES = (
    "If it was trained through wrappers that change them, pass from_policy a function that "
    "applies those, with like= the plain environment"
)


class View(NamedTuple):
    mode: Mode
    padding: Padding | None  # of a full observation; None for the summary

    @property
    def decisions(self) -> str:
        return DECISIONS[self.mode.blocks]

    def start(self, instance: Instance) -> State:
        own, room = State(instance).shape, self.mode[:2]
        if own[0] > room[0] or own[1] > room[1]:
            raise CopeError(
                f"the instance has {own[0]} processes and {own[1]} actions, but the model was "
                f"made for spaces with at most {room[0]} and {room[1]}; pass a source like the "
                "one it was trained on, or train it with larger max_processes and max_actions"
            )
        return State(instance, self.decisions, room)

    def observe(self, states: Sequence[State]) -> tuple[np.ndarray, np.ndarray]:
        """Observations [N, size] and masks [N, P + B]."""
        kind = "summary" if self.padding is None else "full"
        observations = np.array([state.observation(kind, self.padding) for state in states])
        return observations, np.array([state.action_mask() for state in states]).view(np.bool_)

    def check_spaces(self, observation_space: Any, action_space: Any) -> None:
        box, actions = FlatView(self.mode, self.padding).spaces()
        if (observation_space.shape, action_space) != (box.shape, actions):
            raise CopeError(
                f"the model takes observations of shape {observation_space.shape} and gives "
                f"{action_space}, but the environment has {box.shape} and {actions}. "
                f"Pass like= the environment that it was trained in. {_OTHER_SPACES}"
            )


def batch_of(env: Any) -> Batch:
    """What lies under a single or vector environment of Gymnasium or Stable-Baselines3."""
    inner: Any = getattr(env, "unwrapped", env)
    found = getattr(inner, "batch", None)
    if found is None and hasattr(inner, "get_attr"):
        # Through `unwrapped`, since a worker process ends if it is asked for what it lacks.
        found = getattr(inner.get_attr("unwrapped")[0], "batch", None)
    if not isinstance(found, Batch):
        raise CopeError(
            f"{quote(inner)} is no environment of CoPE-v0. Pass a model that was trained on "
            'CoPE-v0, or like=gymnasium.make("CoPE-v0", ...) with the arguments used in training'
        )
    return found


def view_of(env: Any) -> View:
    batch = batch_of(env)
    return View(batch.mode, batch.padding)


def is_altered(env: Any) -> bool:
    """Whether a Gymnasium wrapper changes the observations or actions."""
    if hasattr(env, "env_is_wrapped"):
        members = getattr(env.unwrapped, "envs", None)
        if members is None:
            return any(any(env.env_is_wrapped(kind)) for kind in _ALTERING)
        env = members[0]
    while isinstance(env, gymnasium.Wrapper | vector.VectorWrapper):
        altering = isinstance(env, (*_ALTERING, *_VECTOR_ALTERING))
        if altering and not isinstance(env, wrappers.FlattenObservation):
            return True
        env = env.env
    return any(is_altered(member) for member in getattr(env, "envs", [])[:1])


def view_from_spaces(
    observation_space: Any, action_space: Any, seen: np.ndarray | None, decisions: str | None
) -> View:
    """For a model without its environment. `seen` is an observation from its training, if any."""
    shape = observation_space.shape if isinstance(observation_space, spaces.Box) else ()
    count = int(action_space.n) if isinstance(action_space, spaces.Discrete) else 0
    if len(shape) == 1 and is_summary(shape[0]) and count >= count_processes(shape[0]):
        if decisions is None:
            raise CopeError(
                "a saved model does not say in which mode it was trained; pass "
                'decisions="unit" (the default of CoPE-v0) or decisions="checkpoint", as in '
                "from_model(model, decisions=...) or sb3:path=model.zip:decisions=checkpoint"
            )
        processes = count_processes(shape[0])
        return View(make_mode(processes, count - processes, decisions), None)
    try:
        return View(*read_layout(np.asarray(seen)))  # A full observation describes itself.
    except CopeError:
        raise CopeError(
            f"the model takes observations of shape {observation_space.shape} and gives "
            f"{action_space}, which are not known as spaces of CoPE-v0. Pass a model that was "
            f"trained on CoPE-v0, with like= its environment. {_OTHER_SPACES}"
        ) from None
