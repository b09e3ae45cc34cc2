"""Finds the decisions at which an agent loses probability of success against the optimum."""
