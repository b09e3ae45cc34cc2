"""The pieces for your own Stable-Baselines3 code. They need the `rl` extra."""

from cope_agents.adapters.extras import needing

with needing("rl", "training"):
    from cope_agents.training.policy import CopePolicy
    from cope_agents.training.score_callback import ScoreCallback
    from cope_agents.training.vec_env import CopeVecEnv

__all__ = ["CopePolicy", "CopeVecEnv", "ScoreCallback"]
