"""Stepping the environments."""

from collections.abc import Callable
from statistics import median
from time import perf_counter
from typing import Any

import gymnasium as gym
import numpy as np

import cope_agents
import cope_gym
from benchmarks._tools import memory_mib, show
from cope_gym import Action, Instance, Process

ROUNDS = 21
Timer = Callable[[], float]  # Runs once, and returns steps per second.


def replay(env: Any, actions: list[Any]) -> Timer:
    """Actions are chosen beforehand; resets are timed."""
    width = getattr(env, "num_envs", 0)

    def run() -> float:
        env.reset(seed=0)
        began = perf_counter()
        for action in actions:
            done = env.step(action)[2]
            if not width and done:
                env.reset()
        return len(actions) * max(width, 1) / (perf_counter() - began)

    return run


def cartpole() -> Timer:
    return replay(
        gym.make("CartPole-v1"), np.random.default_rng(0).integers(2, size=20_000).tolist()
    )


def random_legal(masks: np.ndarray, random: np.random.Generator) -> Any:
    return np.argmax((random.random(masks.shape) + 0.1) * masks, axis=-1)


def record(env: Any, seed: int, steps: int, agent_name: str, idle: bool = False) -> list[int]:
    """One environment's actions. `idle` adds the step in which a vector environment resets."""
    random, agent = np.random.default_rng(seed), cope_agents.make(agent_name)
    actions: list[int] = []
    info = env.reset(seed=seed)[1]
    while len(actions) < steps:
        at_random = agent_name == "random"
        action = random_legal(info["action_mask"], random) if at_random else agent.act(env.state)
        actions.append(int(action or 0))
        _, _, done, _, info = env.step(actions[-1])
        if done:
            info = env.reset()[1]
            actions += [0] * idle
    return actions[:steps]


def single(agent: str, steps: int = 20_000, **options: Any) -> Timer:
    env = gym.make("CoPE-v0", **options)
    return replay(env, record(env.unwrapped, 0, steps, agent))


def vector(agent: str, width: int = 1024, steps: int = 250) -> Timer:
    env = gym.make("CoPE-v0").unwrapped
    columns = [record(env, seed, steps, agent, idle=True) for seed in range(width)]
    return replay(gym.make_vec("CoPE-v0", width), list(np.array(columns).T.copy()))


def beside(timer: Timer, baseline: Timer) -> tuple[float, float, np.ndarray]:
    """From alternating runs: the two rates, and the quartiles of their ratio."""
    pairs = np.array([(timer(), baseline()) for _ in range(ROUNDS)])
    return (
        median(pairs[:, 0]),
        median(pairs[:, 1]),
        np.percentile(pairs[:, 0] / pairs[:, 1], [25, 50, 75]),
    )


def steps() -> None:
    for agent in ("random", "de-bgs"):
        for name, timer in (("one environment", single(agent)), ("1,024 native", vector(agent))):
            rate, base, (low, ratio, high) = beside(timer, cartpole())
            show(
                f"{name}, `{agent}`",
                f"{rate:,.0f} steps/s, {ratio:.1f}× ({low:.1f} to {high:.1f})",
                f"CartPole {base:,.0f}",
            )


def stretched(instance: Instance, factor: int) -> Instance:
    def times(points: Any) -> dict[Any, float]:
        return {time if time == "never" else time * factor: p for time, p in points.items()}

    processes = [
        Process(times(p.completion_time), times(p.deadline), p.prefix) for p in instance.processes
    ]
    return Instance(
        processes, {k: Action(a.duration * factor) for k, a in instance.actions.items()}
    )


def slot_bytes(**options: Any) -> float:
    env: Any = gym.make("CoPE-v0", **options).unwrapped
    arrays = [env.reset()[0], *env.batch.shelf[:5], *env.batch.episodes]
    return sum(array.nbytes for array in arrays)


def scaling() -> None:
    def family(count: int, factor: int) -> dict[str, Any]:
        instances = cope_gym.make_family("puzzle15", num_processes=count).instances(50)
        return {"instances": [stretched(instance, factor) for instance in instances]}

    small = family(20, 1)
    base = single("de-bgs", 10_000, **small)
    for name, large in (("200 processes", family(200, 1)), ("times × 10", family(20, 10))):
        ratio = beside(single("de-bgs", 10_000, **large), base)[2][1]
        memory = slot_bytes(**large) / slot_bytes(**small)
        show(f"a step with {name}", f"time {1 / ratio:.1f}×, memory {memory:.1f}×", "20 processes")
    envs, random, marks = gym.make_vec("CoPE-v0", 1000), np.random.default_rng(0), []
    info = envs.reset(seed=0)[1]
    for step in range(1, 10_001):
        info = envs.step(random_legal(info["action_mask"], random))[4]
        if step in (1000, 10_000):
            marks.append(memory_mib("VmRSS"))
    show("memory after 10 M steps", f"{marks[1]:.0f} MiB", f"{marks[0]:.0f} MiB after 1 M")


PARTS = (steps, scaling)
