"""The built-in agents of the CoPE MDP."""
