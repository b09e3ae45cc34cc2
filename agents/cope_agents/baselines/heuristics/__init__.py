"""The paper's heuristic agents, each of which is a scheme combined with a scheduler.

A scheme (`schemes.py`) fixes a timetable: the start times of the next base-level actions. That
reduces the state to S(AE)², the problem of allocating computation alone (`jobs.py`). A scheduler
(`schedulers.py`, `dynamic.py`) solves that, and `agent.py` follows the resulting plan.
"""
