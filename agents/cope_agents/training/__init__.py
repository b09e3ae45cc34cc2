"""The built-in trainer, the Stable-Baselines3 helpers, and demonstrations for any library."""
