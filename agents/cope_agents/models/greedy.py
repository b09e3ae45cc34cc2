"""A plain `MlpPolicy`'s most likely actions, without the distribution that `predict` builds.

That costs several times as much as the network does.
"""

from typing import Any

import numpy as np

_PLAIN = {
    "stable_baselines3.common.policies.ActorCriticPolicy",
    "sb3_contrib.common.maskable.policies.MaskableActorCriticPolicy",
}
_TIE = 1e-5  # Closer logits may round to equal probabilities.


def is_plain(policy: Any) -> bool:
    from stable_baselines3.common.torch_layers import FlattenExtractor

    kind = f"{type(policy).__module__}.{type(policy).__name__}"
    flat = kind in _PLAIN and type(policy.pi_features_extractor) is FlattenExtractor
    return flat and policy.device.type == "cpu"


def best_actions(
    policy: Any, observations: np.ndarray, masks: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The actions, and the rows that are too close to call."""
    import torch

    with torch.inference_mode():
        latent = policy.mlp_extractor.forward_actor(torch.from_numpy(observations))
        logits = policy.action_net(latent).numpy()
    if masks is not None:
        logits = np.where(masks, logits, -np.inf)
    best = logits.max(axis=1, keepdims=True)
    rivals = (logits >= best - _TIE * (1 + abs(best))).sum(axis=1)
    return logits.argmax(axis=1), np.flatnonzero(rivals != 1)
