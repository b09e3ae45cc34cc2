"""The exact solver: depth-first branch and bound, with a transposition table.

Nothing is learned between checkpoints, so it searches only checkpoint decisions, also called
blocks. From the top: `solution.py` is the interface, `anytime.py` divides the time, `engine.py`
runs the compiled search of `search.py` and `frames.py`, and `table.py` stores its results. The
upper bounds are in `bound.py` and `prices.py`.
"""
