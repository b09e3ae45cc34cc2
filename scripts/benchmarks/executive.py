"""Benchmarks of how fast `Executive` decides, and `run_planners` switches between programs."""

import random
from time import perf_counter

import numpy as np

import cope_agents
import cope_gym
from benchmarks._tools import apart, show


def _decision_seconds(name: str, instances: list[cope_gym.Instance]) -> list[float]:
    """Time each `decide` with its `report`. No process finishes, and a fifth of turns overrun."""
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
        ms = 1000 * np.array(_decision_seconds(name, instances))
        figure = f"mean {ms.mean():.3f} ms, 99% within {np.quantile(ms, 0.99):.3f} ms"
        show(f"`Executive` decision with `{name}`, 20 processes", figure)


def _first_episode(name: str) -> tuple[float, float]:
    """Return the seconds to make a program's first executive, and those of its slowest decision."""
    instance, make = cope_gym.make_family("routes")(0), cope_agents.Executive
    began = perf_counter()
    executive = make(instance, name)
    made, slowest = perf_counter() - began, 0.0
    while True:
        began = perf_counter()
        if (order := executive.decide()) is None:
            return made, slowest
        if order.action is None:
            executive.report(order.units, elapsed=order.units + 1)
        slowest = max(slowest, perf_counter() - began)


def first_decisions() -> None:
    for name in ("de-bgs", "ppo", "optimal"):
        apart(_first_episode, name)  # Fills the cache.
        made, slowest = apart(_first_episode, name)
        figure = f"made in {made:.2f} s, slowest decision {1000 * slowest:.1f} ms"
        show(f"a program's first `Executive`, with `{name}`", figure)


def switching() -> None:
    from cope_agents.baselines.scheduled.schedule import Schedule
    from cope_agents.portfolio.running.planners import Planner
    from cope_agents.portfolio.running.programs import launching

    plan, run = Schedule([{"process": "a", "time": 5}], 5), cope_agents.run_planners
    began = perf_counter()
    timed = np.mean([run(plan, {"a": "true"}).seconds for _ in range(10)])
    around = (perf_counter() - began) / 10 - timed
    figure = f"{1000 * timed:.1f} ms on the run's clock, and {1000 * around:.0f} ms around it"
    show("`run_planners` with a planner that ends at once", figure)
    for count in (2, 150):
        with launching() as launcher:
            programs = [launcher.start(Planner(["sleep", "600"]), 1) for _ in range(count)]
            times = []
            for program in programs * (600 // count):
                launcher.ready(0.005)  # As in a turn, the planner has time to wake.
                began = perf_counter()
                program.pause()
                program.resume()
                launcher.ready(0)
                times.append(perf_counter() - began)
        seconds = np.median(times)
        show(f"`run_planners`: a switch, among {count} planners", f"{1000 * seconds:.1f} ms")


PARTS = (decisions, first_decisions, switching)
