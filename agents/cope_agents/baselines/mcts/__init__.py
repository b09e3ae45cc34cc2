"""Monte Carlo tree search, over unit steps as in the paper, or from checkpoint to checkpoint."""
