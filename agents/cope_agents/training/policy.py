"""The network as a Stable-Baselines3 policy."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import MaskableDistribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule

from cope_agents.ppo.agent import LearnedAgent
from cope_agents.ppo.network import Architecture
from cope_agents.ppo.tokens import tokenize
from cope_agents.ppo.weights import Weights, load_weights
from cope_agents.training.module import Network
from cope_gym import CopeError
from cope_gym.state import check_decisions

_DEFAULT = Architecture()


class CopePolicy(MaskableActorCriticPolicy):
    """For `MaskablePPO`. It reads the mask off the observation, so it never needs one.

    `policy_kwargs` may set `width`, `channels` and `rounds`, or `start_from`: a policy file, or
    "shipped".
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = _DEFAULT.width,
        channels: int = _DEFAULT.channels,
        rounds: int = _DEFAULT.rounds,
        start_from: str | PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(action_space, spaces.Discrete):
            raise CopeError("CopePolicy needs the discrete action space of CoPE-v0")
        start = None if start_from is None else load_weights(start_from)
        self.architecture = start.architecture if start else Architecture(width, channels, rounds)
        self._action_count = int(action_space.n)
        super().__init__(observation_space, action_space, lr_schedule, **options)
        if start:
            self.network.set_arrays(start.arrays)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = Network(self.architecture)
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self.architecture._asdict()

    def _judge(self, obs: Any, masks: Any) -> tuple[MaskableDistribution, torch.Tensor]:
        tokens = tokenize(obs.detach().cpu().numpy(), self._action_count)
        logits, chance, _ = self.network(tokens, self._action_count)
        distribution = self.action_dist.proba_distribution(action_logits=logits)
        if masks is not None:
            distribution.apply_masking(masks)
        return distribution, (chance * torch.from_numpy(tokens.weights).to(chance.device))[:, None]

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False, action_masks: np.ndarray | None = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        distribution, values = self._judge(obs, action_masks)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: torch.Tensor, actions: torch.Tensor, action_masks: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]:
        distribution, values = self._judge(obs, action_masks)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any, action_masks: Any = None) -> MaskableDistribution:
        return self._judge(obs, action_masks)[0]

    def predict_values(self, obs: Any) -> torch.Tensor:
        return self._judge(obs, None)[1]

    def weights(self, decisions: str, **training: Any) -> Weights:
        return Weights(
            self.architecture, self.network.arrays(), check_decisions(decisions), training
        )

    def as_agent(self, decisions: str) -> LearnedAgent:
        """A snapshot that `evaluate` can score. `decisions` is the mode it was trained in."""
        return LearnedAgent(self.weights(decisions))

    def export(self, path: str | PathLike[str], decisions: str, overwrite: bool = False) -> None:
        """Write the file that `ppo:path=...` reads. `decisions` is the mode it was trained in."""
        self.weights(decisions).save(Path(path), overwrite)
