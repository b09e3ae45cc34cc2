"""The native vector environment, in the form that Stable-Baselines3 wants."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cope_gym import CopeError
from cope_gym.envs.vector import CopeVectorEnv


class CopeVecEnv(VecEnv):
    """Takes the arguments of `CoPE-v0`, and behaves as a `DummyVecEnv` of them does."""

    def __init__(self, num_envs: int, **options: Any) -> None:
        self._env = env = CopeVectorEnv(num_envs, AutoresetMode.SAME_STEP, **options)
        self._actions = np.zeros(env.num_envs, np.int64)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray:
        seeds, options = self._seeds, self._options
        if all(each == options[0] for each in options):
            observations, info = self._env.reset(seed=seeds, options=options[0])
        else:
            self._env.reset()
            for index, each in enumerate(options):
                chosen = {"reset_mask": np.arange(self.num_envs) == index}
                observations, _ = self._env.reset(seed=seeds, options=each | chosen)
            info = {"action_mask": self._env.action_masks().astype(np.int8)}
        self.reset_infos = [_fresh_info(mask) for mask in info["action_mask"]]
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, _, info = self._env.step(self._actions)
        infos = [
            {
                "action_mask": mask,
                "is_success": False,
                "illegal_action": illegal,
                "TimeLimit.truncated": False,
            }
            for mask, illegal in zip(
                info["action_mask"], info["illegal_action"].tolist(), strict=True
            )
        ]
        for index in np.flatnonzero(done).tolist():
            final = info["final_info"]
            self.reset_infos[index] = _fresh_info(info["action_mask"][index])
            infos[index].update(
                action_mask=final["action_mask"][index],
                is_success=final["is_success"].item(index),
                illegal_action=final["illegal_action"].item(index),
                terminal_observation=info["final_obs"][index],
            )
        return observations, rewards.astype(np.float32), done, infos

    def action_masks(self) -> np.ndarray:
        return self._env.action_masks()

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **options: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            raise AttributeError(f"the environments have no method {method_name!r} of their own")
        masks = self.action_masks()
        return list(masks if indices is None else masks[list(self._get_indices(indices))])

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        chosen = self._get_indices(indices)
        if attr_name in ("state", "instance"):
            states = [self._env.state(index) for index in chosen]
            return states if attr_name == "state" else [state.instance for state in states]
        single = f"single_{attr_name}" if attr_name.endswith("_space") else attr_name
        return [getattr(self._env, single) for _ in chosen]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise CopeError("the environments share one kernel, and have no attributes to set")

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self._env.render() or [None] * self.num_envs

    def close(self) -> None:
        self._env.close()


def _fresh_info(mask: np.ndarray) -> dict[str, Any]:
    return {"action_mask": mask, "is_success": False, "illegal_action": False}
