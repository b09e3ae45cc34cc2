"""Compiled code: the rules of the MDP, and everything that runs once a step."""
