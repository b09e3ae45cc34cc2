"""Heuristics and novelty measures for the search of a ground task."""
