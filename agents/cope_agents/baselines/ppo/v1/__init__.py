"""The network of `cope-policy/1`, which reads the summary observation.

Stored policies depend on every detail of it, so its behaviour must not change.
"""
