"""The MDP for Python callers: states, episodes, and the fields of observations by name.

These are thin wrappers around the compiled rules in `cope_gym.kernel`, and do not need Gymnasium.
"""
