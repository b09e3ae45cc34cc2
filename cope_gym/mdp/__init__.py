"""The MDP from Python: an instance packed into the kernels' tables, its states and its episodes."""
