"""`gym.make_vec("CoPE-v0")`: all environments stepped and reset in compiled code."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cope_gym.envs.batch import Batch
from cope_gym.envs.layout import make_spaces
from cope_gym.envs.viewer import RENDER_FPS, Viewer
from cope_gym.errors import CopeError, unknown
from cope_gym.kernel.batch import LOOK, START, Results, advance_many
from cope_gym.state import State

_RENDER_MODES = ["ansi", "rgb_array"]
_AUTORESET = {text: mode for mode in AutoresetMode for text in (mode.value, mode.name.lower())}


class CopeVectorEnv(VectorEnv):
    """Takes the arguments of `CopeEnv`, and behaves as a `SyncVectorEnv` of them does."""

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            if autoreset_mode not in _AUTORESET:
                raise unknown("autoreset_mode", autoreset_mode, _AUTORESET)
            autoreset_mode = _AUTORESET[autoreset_mode]
        if render_mode is not None and render_mode not in _RENDER_MODES:
            raise unknown("render_mode", render_mode, _RENDER_MODES)
        self._batch = batch = Batch(num_envs, **options)
        self.num_envs, self.autoreset_mode = batch.size, autoreset_mode
        self.render_mode = render_mode
        self.metadata = {
            "autoreset_mode": autoreset_mode,
            "render_modes": _RENDER_MODES,
            "render_fps": RENDER_FPS,
        }
        self.single_observation_space, self.single_action_space = make_spaces(
            batch.mode, batch.padding
        )
        self.padding = batch.padding
        self.observation_space = batch_space(self.single_observation_space, batch.size)
        self.action_space = batch_space(self.single_action_space, batch.size)
        self._viewer = None if render_mode is None else Viewer(batch, render_mode)
        self._done = np.zeros(batch.size, np.bool_)
        self._running = False

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, np.bool_)))
        if chosen.dtype != np.bool_ or chosen.shape != (self.num_envs,) or not chosen.any():
            raise CopeError(f"reset_mask must be {self.num_envs} booleans, not all false")
        if not chosen.all():
            self._require_reset()
        slots = np.flatnonzero(chosen)
        self._seed(slots, seed)
        self._deal(slots, options)
        results = self._advance(np.where(chosen, START, LOOK))
        self._done[slots], self._running = False, True
        return results.observations, _info(results, chosen)

    def _seed(self, slots: np.ndarray, seed: Any) -> None:
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if seed is not None and len(seed) != self.num_envs:
            raise CopeError(f"{len(seed)} seeds were given for {self.num_envs} environments")
        for slot in slots.tolist():
            if seed is not None and seed[slot] is not None:
                self._batch.seed(slot, seeding.np_random(int(seed[slot]))[0])
            elif not self._running:
                self._batch.seed(slot, self.np_random)

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        actions = self._checked(actions)
        ended = np.flatnonzero(self._done)
        if self._viewer:
            for slot, action in enumerate(actions.tolist()):
                self._viewer.note(slot, action)
        if len(ended):
            self._deal(ended)
            actions[ended] = START
        results = self._advance(actions)
        rewards, done = results.rewards, results.done
        final: dict[str, Any] = {}
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._done = done.copy()
        elif done.any():
            rewards, done = rewards.copy(), done.copy()
            final = self._restart(results, done)
        info = _info(results, None) | final
        return results.observations, rewards, done, np.zeros(self.num_envs, np.bool_), info

    def _restart(self, results: Results, done: np.ndarray) -> dict[str, Any]:
        """Start the ended episodes again within `results`. Returns how they ended, as info."""
        ended = np.flatnonzero(done)
        observations = np.full(self.num_envs, None, object)
        observations[ended] = np.fromiter(results.observations[ended], object, len(ended))
        final = {
            "final_obs": observations,
            "_final_obs": done.copy(),
            "final_info": _info(results, done),
            "_final_info": done.copy(),
        }
        self._deal(ended)
        results.masks[ended] = 0
        batch, starts = self._batch, np.full(self.num_envs, START)
        advance_many.call(batch.shelf, batch.episodes, batch.mode, ended, starts, results)
        batch.extend(ended, results.observations)
        return final

    def _checked(self, actions: Any) -> np.ndarray:
        self._require_reset()
        batch, given = self._batch, np.asarray(actions)
        if given.shape != (batch.size,) or given.dtype.kind not in "iu":
            raise CopeError(
                f"actions must be {batch.size} integers, not {given.dtype} of shape {given.shape}"
            )
        if given.min() < 0 or given.max() >= batch.action_count:
            slot = np.flatnonzero((given < 0) | (given >= batch.action_count))[0]
            raise CopeError(
                f"action {given[slot]} in environment {slot} is outside the action space, "
                f"0 to {batch.action_count - 1}"
            )
        if self.autoreset_mode is AutoresetMode.DISABLED and self._done.any():
            raise ResetNeeded(f"environment {self._done.argmax()} has ended; reset it first")
        if batch.strict:
            for slot in np.flatnonzero((batch.masks()[batch.slots, given] == 0) & ~self._done):
                raise batch.refuse(int(slot), int(given[slot]))
        return given.astype(np.int64)

    def _deal(self, slots: np.ndarray, options: dict[str, Any] | None = None) -> None:
        self._batch.deal(slots, options)
        if self._viewer:
            for slot in slots.tolist():
                self._viewer.start(slot)

    def _advance(self, actions: np.ndarray) -> Results:
        batch = self._batch
        results = Results(
            np.empty((batch.size, batch.observation_size), np.float32),
            np.zeros((batch.size, batch.action_count), np.int8),
            np.empty(batch.size),
            *(np.empty(batch.size, np.bool_) for _ in range(3)),
        )
        advance_many.call(batch.shelf, batch.episodes, batch.mode, batch.slots, actions, results)
        batch.extend(batch.slots, results.observations)
        return results

    def action_masks(self) -> np.ndarray:
        """The legal actions as booleans, [num_envs, P + B]."""
        self._require_reset()
        return self._batch.masks().view(np.bool_)

    def state(self, index: int) -> State:
        """A snapshot of one environment's public state."""
        self._require_reset()
        return self._batch.state(range(self.num_envs)[index])

    def render(self) -> tuple[Any, ...] | None:
        if self._viewer is None:
            return None
        self._require_reset()
        return tuple(self._viewer.render(slot) for slot in range(self.num_envs))

    def _require_reset(self) -> None:
        if not self._running:
            raise ResetNeeded("call reset() on all environments first")


def _info(results: Results, present: np.ndarray | None) -> dict[str, Any]:
    """Gymnasium's form: each key has a `_key` mask, and zeros where that is false."""
    info = {
        "action_mask": results.masks,
        "is_success": results.success,
        "illegal_action": results.illegal,
    }
    if present is None:
        return info | {f"_{key}": np.ones(len(results.done), np.bool_) for key in info}
    blanked = {key: (column.T * present).T.copy() for key, column in info.items()}
    return blanked | {f"_{key}": present.copy() for key in info}
