"""Benchmarks of start-up time, with and without compiled kernels in the cache."""

import os
import subprocess
import sys
import tempfile
from statistics import median
from time import perf_counter

from benchmarks._tools import show

COPE = [sys.executable, "-m", "cope_agents"]
FIRST_STEP = "import gymnasium; e = gymnasium.make('cope_gym:CoPE-v0'); e.reset(); e.step(0)"


def wall(command: list[str], rounds: int = 5, **settings: str) -> float:
    def once() -> float:
        began = perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=os.environ | settings)
        return perf_counter() - began

    return median(once() for _ in range(rounds))


def startup() -> None:
    first_step, base = (
        [sys.executable, "-c", FIRST_STEP],
        [sys.executable, "-c", "import gymnasium"],
    )
    show(
        "import, make and step", f"{wall(first_step):.2f} s", f"import Gymnasium {wall(base):.2f} s"
    )
    show("`cope --help`", f"{wall([*COPE, '--help']):.2f} s")
    with tempfile.TemporaryDirectory() as one:
        show(
            "import, make and step, first run", f"{wall(first_step, 1, NUMBA_CACHE_DIR=one):.1f} s"
        )


PARTS = (startup,)
