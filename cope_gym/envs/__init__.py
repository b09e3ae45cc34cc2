"""The Gymnasium environments, single and vector.

Each is a thin adapter over a batch, which holds and steps its episodes. Start with `single.py`.
"""
