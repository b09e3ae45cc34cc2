"""The learned policy: its network, its files and the agent `ppo`. None of this needs torch."""
