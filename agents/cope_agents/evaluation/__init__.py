"""Scoring agents: one at a time, against the optimum, or many in a study."""
