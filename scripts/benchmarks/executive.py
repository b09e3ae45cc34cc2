"""What the executive's decisions cost, and fitting a large table."""

import random
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

import cope_agents
import cope_gym
from benchmarks._tools import apart, memory_mib, show


def _decision_seconds(name: str, instances: list[cope_gym.Instance]) -> list[float]:
    """Each `decide` with its `report`. Nothing finishes, and the clock slips now and then."""
    agent, source, seconds = cope_agents.make(name), random.Random(0), []
    for instance in instances:
        executive = cope_agents.Executive(instance, agent)
        while True:
            slip, began = source.random() < 0.2, perf_counter()
            if (order := executive.decide()) is None:
                break
            if order.action is None:
                executive.report(order.units, elapsed=order.units + slip)
            seconds.append(perf_counter() - began)
    return seconds


def decisions() -> None:
    instances = list(cope_gym.make_family("puzzle15", num_processes=20).instances(100))
    for name in ("de-bgs", "ppo"):
        _decision_seconds(name, instances[:5])  # Loads the kernels.
        ms = 1000 * np.array(_decision_seconds(name, instances))
        figure = f"mean {ms.mean():.3f} ms, 99% within {np.quantile(ms, 0.99):.3f} ms"
        show(f"`Executive` decision with `{name}`, 20 processes", figure)


def _fit(path: str) -> tuple[float, float]:
    began = perf_counter()
    cope_agents.fit(path, deadline=1000, unit=10, holdout=0)
    return perf_counter() - began, memory_mib()


def fitting() -> None:
    source = random.Random(0)
    for rows in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            lines = (f"{n // 10},p{n % 10},{source.expovariate(0.01):.4f}\n" for n in range(rows))
            path = Path(folder, "runs.csv")
            path.write_text("run,process,time\n" + "".join(lines))
            seconds, mib = apart(_fit, str(path))
        show(f"`fit` of a table with {rows:,} rows", f"{seconds:.1f} s, {mib:.0f} MiB")


PARTS = (decisions, fitting)
