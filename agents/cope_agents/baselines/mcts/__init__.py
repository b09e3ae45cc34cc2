"""Monte Carlo tree search, unit by unit as in the paper, or over blocks."""
