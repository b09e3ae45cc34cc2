"""Grounds a `LiftedTask` into a `Task`. The entry point is `process.Grounding`.

clingo finds the atoms that are reachable if delete effects are ignored (`relaxation`,
`reachability`). Each action is then instantiated over those atoms by joins in NumPy, all its
instances at once (`joins`, `conditions`, `expressions`, `actions`, `effects`). No Python code runs
for a single ground action, and nothing here imports Numba.
"""
