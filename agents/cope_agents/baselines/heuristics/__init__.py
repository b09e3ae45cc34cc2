"""The paper's heuristics: a scheduler says who computes when, and a scheme says when to act."""
