"""What fixes a training run."""

from dataclasses import dataclass
from typing import Any

from cope_agents.ppo.network import Architecture
from cope_gym import values

_NETWORK = Architecture()
_RANGES = {
    "steps": (0, 10**12),
    "seed": (0, 2**31),
    "envs": (1, 65_536),
    "width": (8, 1024),
    "channels": (8, 1024),
    "rounds": (1, 16),
    "warm_start": (0, 10**8),
    "warm_epochs": (1, 1000),
}


@dataclass(frozen=True)
class Settings:
    steps: int = 3_000_000  # of PPO
    seed: int = 0
    decisions: str = "checkpoint"
    reward: str = "expected"
    envs: int = 256
    learning_rate: float = 2e-3  # falls linearly to a fortieth
    entropy: float = 0.003
    width: int = _NETWORK.width
    channels: int = _NETWORK.channels
    rounds: int = _NETWORK.rounds
    warm_start: int = 0  # states labelled by the exact solver, learned before PPO begins
    warm_epochs: int = 4
    warm_rate: float = 0.007
    warm_tolerance: float = 0.004  # actions this close in value count as about equally good

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            object.__setattr__(self, name, values.whole(getattr(self, name), name, low, high))
        least = {"learning_rate": 0, "entropy": 0, "warm_rate": 0, "warm_tolerance": 1e-6}
        for name, lowest in least.items():
            object.__setattr__(self, name, values.real(getattr(self, name), name, lowest, 1))

    def ppo_options(self) -> dict[str, Any]:
        """The arguments for `MaskablePPO`, but for the learning rate."""
        return {
            "gamma": 1.0,  # Any discount would change the objective.
            "gae_lambda": 0.9,
            "n_steps": 32,
            "batch_size": min(1024, 32 * self.envs),
            "n_epochs": 3,
            "ent_coef": self.entropy,
            "seed": self.seed,
            "device": "cpu",
        }

    def rate_after(self, steps: int) -> float:
        return self.learning_rate * max(1 - steps / max(self.steps, 1), 1 / 40)
