"""The rules and observations of the CoPE MDP, as kernels: functions that Numba compiles.

Read `tables.py` first, for the data, and then `rules.py`. The manual's docs/model.md states the
same rules in words. Equation numbers are those of Elboher et al. (2023), "the paper".
"""
