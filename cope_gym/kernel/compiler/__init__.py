"""How kernels (functions that Numba compiles) are compiled, cached, called and interrupted.

Start with `jit.py`, which has the decorators. Nothing here concerns the rules of the MDP.
"""
