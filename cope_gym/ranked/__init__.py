"""The kernels of `CoPE-Ranked-v0`, which shows a learner only the most promising processes.

`ranking.py` sorts the processes into `top` places, `observation.py` describes those, and `steps.py`
turns the learner's choice into an action of `CoPE-v0`. See docs/learning.md.
"""
