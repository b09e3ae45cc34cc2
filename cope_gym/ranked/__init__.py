"""The compiled part of `CoPE-Ranked-v0`: its observation, and its steps."""
