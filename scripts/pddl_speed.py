"""How fast a PDDL task is searched, by `CoPE-Live-v0` and by `cope plan`, for docs/pddl.md.

python scripts/pddl_speed.py DOMAIN TASK
"""

import argparse
import math
import random
import time
from typing import Any

import gymnasium
import psutil

import cope_gym
from cope_gym.live.orders import ACTIONS
from cope_gym.live.search import Search

SECONDS = 3.0  # For each of the two measurements.


def steps_a_second(problem: Any) -> float:
    """With random actions, 2 to 64 expansions in a unit of time, and resets included."""
    deadline, draw = 3 * problem.estimate(problem.start), random.Random(0)
    env = gymnasium.make("CoPE-Live-v0", problem=lambda seed: (problem, deadline, 2 << seed % 6))
    env.reset(seed=0)
    env.step(0)
    env.reset()
    steps, began = 0, time.perf_counter()
    while (seconds := time.perf_counter() - began) < SECONDS:
        steps += 1
        if env.step(draw.randrange(ACTIONS))[2]:
            env.reset()
    return steps / seconds


def report_search(problem: Any) -> None:
    memory = psutil.Process().memory_info().rss
    search: Any = Search(problem, math.inf, rate=None)
    began = time.perf_counter()
    search.think(stop=began + SECONDS)
    seconds, grown = time.perf_counter() - began, psutil.Process().memory_info().rss - memory
    if seconds < SECONDS:
        return print(f"cope plan: over after {seconds:.2f} s, which is too soon to measure")
    print(
        f"cope plan: {search.states / seconds:,.0f} states and "
        f"{search.clock.expansions / seconds:,.0f} expansions a second, "
        f"{grown / search.states:,.0f} bytes a state"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs=2, metavar="FILE")
    problem = cope_gym.load_pddl(*parser.parse_args().files)
    report_search(problem)
    print(f"CoPE-Live-v0: {steps_a_second(problem):,.0f} steps a second")


if __name__ == "__main__":
    main()
