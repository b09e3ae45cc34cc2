"""Benchmarks of how soon the built-in trainer, with its defaults, reaches a good policy."""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

import cope_agents
from benchmarks._tools import apart, earlier_tree, settings, show

SEEDS = range(3)
PATIENCE = 3  # The other commit gets this many times as long as this one needed.


class _Stop(Exception):
    pass


def seconds_to_reach(family: str, baseline: str, share: float, seed: int, limit: float) -> Any:
    """Return the seconds until training reaches `share` of a baseline, and its steps per second.

    The seconds are None if it has not done so within `limit` seconds.
    """
    reached: float | None = None
    first = rate = 0.0

    def watch(what: str, done: int, total: int) -> None:
        nonlocal reached, first, rate
        if what == "PPO":
            first = first or perf_counter()
            rate = done / (perf_counter() - first)
            with np.load(Path(folder, "checkpoint.npz")) as saved:  # Every commit writes this file.
                record = json.loads(str(saved["description"]))
            goal = share * record["baselines"][baseline]
            reached = next((p["seconds"] for p in record["curve"] if p["success"] >= goal), None)
            if reached or perf_counter() - began > limit:
                raise _Stop

    with tempfile.TemporaryDirectory() as folder:
        cope_agents.train(f"{family}:num_processes=2", folder, steps=1, envs=8)  # Compiles.
    began = perf_counter()
    with tempfile.TemporaryDirectory() as folder, suppress(_Stop):
        cope_agents.train(family, folder, seed=seed, report=watch)
    return reached, rate


def routes() -> None:
    now = [apart(seconds_to_reach, "routes", "optimum", 0.975, seed, 600) for seed in SEEDS]
    needed = median(seconds or float("inf") for seconds, _ in now)
    limit, tree = PATIENCE * min(needed, 600), earlier_tree()
    then = [apart(seconds_to_reach, "routes", "optimum", 0.975, s, limit, tree=tree) for s in SEEDS]
    before = median(seconds or float("inf") for seconds, _ in then)
    text = f"{before:.0f} s" if before <= limit else f"not within {limit:.0f} s"
    show("`routes` to 97.5% of the optimum", f"{needed:.0f} s", f"{settings.commit}: {text}")
    rates = [f"{median(rate for _, rate in side):,.0f} steps/s" for side in (now, then)]
    show("PPO on `routes`", rates[0], f"{settings.commit}: {rates[1]}")


def new_families() -> None:
    for family in ("deadends", "search15"):
        seconds = apart(seconds_to_reach, family, "de-bgs", 1.0, 0, 600)[0]
        show(f"`{family}` past `de-bgs`", f"{seconds:.0f} s" if seconds else "not within 600 s")


def two_at_once() -> None:
    """Time two `cope train` commands at once against one, with no limit set on threads."""
    variables = {name: text for name, text in os.environ.items() if "_NUM_THREADS" not in name}

    def seconds(runs: int, steps: int = 200_000) -> float:
        command = [sys.executable, "-m", "cope_agents", "train", "routes", f"--steps={steps}"]
        with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(runs) as pool:
            run = partial(subprocess.run, check=True, capture_output=True, env=variables)
            began = perf_counter()
            list(pool.map(run, ([*command, f"--out={folder}/{k}"] for k in range(runs))))
            return perf_counter() - began

    seconds(1, steps=1)  # Compiles.
    one, two = np.median([(seconds(1), seconds(2)) for _ in range(3)], axis=0)
    show("two `cope train` at once", f"{two:.0f} s, {two / one:.2f}× as long", f"one: {one:.0f} s")


PARTS = (routes, new_families, two_at_once)
