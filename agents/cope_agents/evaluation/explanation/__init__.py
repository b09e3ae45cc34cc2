"""Where an agent loses against the optimum."""
