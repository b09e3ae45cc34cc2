"""Measure each figure in docs/performance.md beside its baseline. Needs an idle Linux machine."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import fmean, median
from time import perf_counter
from typing import Any

import gymnasium as gym
import numpy as np

import cope_agents
import cope_gym
from cope_gym import Action, Instance, Process

ROUNDS = 21
COPE = [sys.executable, "-m", "cope_agents"]
FIRST_STEP = "import gymnasium; e = gymnasium.make('cope_gym:CoPE-v0'); e.reset(); e.step(0)"
Timer = Callable[[], float]  # Runs once, and returns steps per second.


def show(what: str, figure: str, baseline: str = "") -> None:
    print(f"| {what} | {figure} | {baseline} |", flush=True)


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


def resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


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
            marks.append(resident_bytes() / 2**20)
    show("memory after 10 M steps", f"{marks[1]:.0f} MiB", f"{marks[0]:.0f} MiB after 1 M")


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
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        show(
            "import, make and step, first run", f"{wall(first_step, 1, NUMBA_CACHE_DIR=one):.1f} s"
        )
        for when in ("first run", "warm"):
            show(
                f"`cope compare`, {when}",
                f"{wall([*COPE, 'compare'], 1, NUMBA_CACHE_DIR=other):.1f} s",
            )


def solver() -> None:
    large = cope_gym.make_family("puzzle15:num_processes=50").instances(20)
    seconds = [cope_agents.solve(instance).seconds for instance in large]
    peak = next(x for x in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in x)
    figure = f"median {median(seconds):.2f} s, most {max(seconds):.2f} s"
    show("solving 20 with 50 processes", f"{figure}, peak {int(peak.split()[1]) / 1024:.0f} MiB")
    fine = cope_gym.make_family("puzzle15:buckets=none").instances(20)
    gaps = [s.upper_bound - s.value for s in (cope_agents.solve(i, time_limit=10) for i in fine)]
    figure = f"{gaps.count(0)} solved; gap: median {median(gaps):.3f}, most {max(gaps):.3f}"
    show("solving 20 with `buckets=None`, 10 s each", figure)


def planning(folder: Path) -> None:
    """`folder` has the authors' instances, and reference.json with their code's times."""
    reference = json.loads((folder / "reference.json").read_text())
    instances = [cope_gym.load(file) for file in sorted(folder.glob("input*.txt"))]
    slowest = max(cope_agents.solve(instance).seconds for instance in instances)
    show(f"solving the authors' {len(instances)}", f"most {slowest:.3f} s")
    base = cartpole()
    for name, known in reference["authors_code"].items():
        agent, before = cope_agents.make(name), base()
        ours = fmean(episode_seconds(agent, instance) for instance in instances)
        scale = reference["cartpole_steps_per_second"] / fmean([before, base()])
        theirs = known["seconds_per_episode"] * scale
        figure = f"{ours * 1000:.2f} ms, {theirs / ours:,.1f}× as fast"
        show(f"an episode of `{name}`", figure, f"authors' code {theirs * 1000:,.1f} ms")


def episode_seconds(agent: cope_agents.Agent, instance: Instance) -> float:
    return cope_agents.evaluate(agent, instance, episodes=10, exact=False).seconds


def main() -> None:
    parts = {part.__name__: part for part in (solver, steps, scaling, startup)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=list(parts), default=list(parts))
    parser.add_argument(
        "--authors", type=Path, help="a folder with the authors' instances and times"
    )
    arguments = parser.parse_args()

    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print("| what | measured | baseline |\n|---|---|---|")
    for name in arguments.only:
        parts[name]()
    if arguments.authors:
        planning(arguments.authors)


if __name__ == "__main__":
    main()
