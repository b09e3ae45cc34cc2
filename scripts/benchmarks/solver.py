"""The exact solver."""

from statistics import median
from typing import Any

import cope_agents
import cope_gym
from benchmarks._tools import apart, memory_mib, show


def solve_all(family: str, count: int, time_limit: float) -> dict[str, Any]:
    instances = cope_gym.make_family(family).instances(count)
    rows = [
        (s.seconds, s.value, s.upper_bound)
        for s in (cope_agents.solve(i, time_limit=time_limit) for i in instances)
    ]
    seconds, values, bounds = zip(*rows, strict=True)
    return {"seconds": seconds, "values": values, "bounds": bounds, "peak": memory_mib()}


def puzzles() -> None:
    large = apart(solve_all, "puzzle15:num_processes=50", 20, 30)
    figure = f"median {median(large['seconds']):.2f} s, most {max(large['seconds']):.2f} s"
    show("solving 20 with 50 processes", f"{figure}, peak {large['peak']:.0f} MiB")
    fine = apart(solve_all, "puzzle15:buckets=none", 20, 10)
    gaps = [bound - value for value, bound in zip(fine["values"], fine["bounds"], strict=True)]
    figure = f"{gaps.count(0)} solved; gap: median {median(gaps):.3f}, most {max(gaps):.3f}"
    show("solving 20 with `buckets=None`, 10 s each", figure)


PARTS = (puzzles,)
