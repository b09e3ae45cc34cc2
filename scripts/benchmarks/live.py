"""Benchmarks of the live search: its cost beside plain A*, its punctuality, and `CoPE-Live-v0`."""

import heapq
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any
from unittest.mock import patch

import gymnasium as gym
import numpy as np

import cope_agents
import cope_gym
from benchmarks._tools import apart, memory_mib, show
from benchmarks.steps import cartpole, replay, show_beside

Cell = tuple[int, int]
_AGENTS = "plan-first", "act-at-once", "live-rule", "ppo-live"


class Grid:
    """A square grid whose goal lies outside it, so that every search expands all its cells."""

    def __init__(self, states: int, duration: float = 1) -> None:
        self.side, self.duration, self.start = round(states**0.5), duration, (0, 0)

    def steps(self, state: Cell) -> Iterator[tuple[str, Cell, float]]:
        x, y = state
        for name, right, up in ("east", 1, 0), ("north", 0, 1), ("west", -1, 0), ("south", 0, -1):
            if 0 <= x + right < self.side and 0 <= y + up < self.side:
                yield name, (x + right, y + up), self.duration

    def estimate(self, state: Cell) -> float:
        return (abs(self.side - state[0]) + abs(self.side - state[1])) * self.duration

    def is_goal(self, state: Cell) -> bool:
        return state == (self.side, self.side)


def a_star(problem: Grid) -> int:
    """Run textbook A*, and return the number of expansions."""
    queue: list[tuple[float, float, Cell]] = [(problem.estimate(problem.start), 0, problem.start)]
    best: dict[Cell, float] = {problem.start: 0}
    parents, expansions = {}, 0
    while queue:
        _, cost, state = heapq.heappop(queue)
        if problem.is_goal(state):
            break
        if cost == best[state]:
            expansions += 1
            for action, after, duration in problem.steps(state):
                if after not in best or cost + duration < best[after]:
                    best[after], parents[after] = cost + duration, (state, action)
                    total = cost + duration + problem.estimate(after)
                    heapq.heappush(queue, (total, cost + duration, after))
    return expansions


def _cost(states: int, agent: str | None) -> tuple[float, float]:
    """Return an agent's processor seconds per expansion and bytes per state. None means A*."""
    cope_agents.plan_and_act(Grid(4, 0), 1, agent=agent or "plan-first")
    # The ballast fills memory that the imports freed. Reusing that would hide the first megabytes.
    ballast = [bytes(size) for size in (32, 4096) for _ in range(2**24 // size)]
    Path("/proc/self/clear_refs").write_text("5")  # This resets the peak of resident memory.
    problem, before, began = Grid(states), memory_mib("VmRSS"), time.process_time()
    count = (
        cope_agents.plan_and_act(problem, 5000, agent=agent).expansions
        if agent
        else a_star(problem)
    )
    assert count == problem.side**2 and ballast
    return (time.process_time() - began) / count, (memory_mib() - before) * 2**20 / count


def expansions() -> None:
    for states in (20_000, 200_000):
        rounds = [[apart(_cost, states, agent) for agent in (None, *_AGENTS)] for _ in range(5)]
        peer, *others = np.median(rounds, axis=0)
        for agent, own in zip(_AGENTS, others, strict=True):
            time_ratio, memory_ratio = own / peer
            show(
                f"`{agent}`, {states:,} states: an expansion, and a state",
                f"{1e6 * own[0]:.2f} µs, {time_ratio:.2f}×; {own[1]:.0f} B, {memory_ratio:.2f}×",
                f"A*: {1e6 * peer[0]:.2f} µs; {peer[1]:.0f} B",
            )


def _pace(states: int, agent: str) -> tuple[float, list[float]]:
    """Return the share of the time spent outside expansions, and each action's delay in seconds.

    The problem is slowed so that the search lasts about ten actions of one second.
    """
    from cope_gym.live.expander import PythonExpander as Expander

    problem, think = Grid(states), Expander.think
    estimate, calls, turns = problem.estimate, [], []

    def slow(state: Cell) -> float:
        until = perf_counter() + 10 / states
        while perf_counter() < until:
            pass
        return estimate(state)

    def timed(*arguments: Any) -> bool:
        began = perf_counter()
        done = think(*arguments)
        turns.append((began, perf_counter()))
        return done

    def act(_: str) -> None:
        calls.append(perf_counter())
        time.sleep(0.99)

    cope_agents.plan_and_act(Grid(4, 0), 1, agent=agent)
    with patch.object(problem, "estimate", slow), patch.object(Expander, "think", timed):
        cope_agents.plan_and_act(problem, 3 * problem.side, act, agent=agent)
    return 1 - np.diff(turns).sum() / np.ptp(turns), (np.diff(calls) - 1).tolist()


def timekeeping() -> None:
    for states in (20_000, 200_000):
        share, late = apart(_pace, states, "act-at-once")
        figure = f"{share:.1%}; median {1000 * median(late):.2f} ms, most {1000 * max(late):.2f} ms"
        show(f"`act-at-once`, {states:,} states: deciding and moving; an action's delay", figure)
        show(
            f"`ppo-live`, {states:,} states: the same share",
            f"{apart(_pace, states, 'ppo-live')[0]:.1%}",
        )


def live_steps() -> None:
    actions = np.random.default_rng(0).integers(2 * len(cope_gym.ORDERS), size=5000).tolist()
    peer = cartpole(gym.make("CartPole-v1"))
    for name in (None, *cope_gym.PROBLEMS):
        timer = replay(gym.make("CoPE-Live-v0", problem=name), actions)
        show_beside(f"`CoPE-Live-v0`, {name or 'the default mix'}", timer, "CartPole", peer)


PARTS = (expansions, timekeeping, live_steps)
