import random
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from cope_gym import Action, Instance, Process

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[1]
IPC = ROOT.parent / "shared" / "data" / "ipc-runtimes.csv"
COPE = [sys.executable, "-m", "cope_agents"]


def _shares(source, times):
    weights = [source.uniform(0.1, 1) for _ in times]
    return {time: weight / sum(weights) for time, weight in zip(times, weights, strict=True)}


def random_instance(seed, *, known=False, windows=True, prefixes=True, slack=None):
    """Small, with time windows, empty and repeated prefixes, negative deadlines and `never`."""
    source = random.Random(seed)
    actions = {}
    for name in "abc"[: source.randint(1, 3)]:
        start = source.randint(0, 6) if windows and source.random() < 0.3 else 0
        deadline = source.randint(2, 14) if windows and source.random() < 0.3 else None
        actions[name] = Action(source.randint(1, 4), start, deadline)
    processes = []
    for _ in range(source.randint(1, 4)):
        prefix = source.choices(list(actions), k=source.randint(0, 3) * prefixes)
        times = source.sample([*range(1, 8), "never", "never "], source.randint(1, 3))
        deadlines = source.sample(range(-2, 17), 1 if known else source.randint(1, 3))
        if slack is not None:
            deadlines = [slack + sum(actions[name].duration for name in prefix)]
        times = list(dict.fromkeys("never" if isinstance(t, str) else t for t in times))
        processes.append(Process(_shares(source, times), _shares(source, deadlines), prefix))
    return Instance(processes, actions, f"random-{seed}")


def scaled(instance, factor):
    """The same instance, with a shorter unit of time."""

    def times(distribution):
        return {t if t == "never" else t * factor: p for t, p in distribution.items()}

    actions = {
        name: Action(
            a.duration * factor, a.earliest_start * factor, a.deadline and a.deadline * factor
        )
        for name, a in instance.actions.items()
    }
    processes = [
        Process(times(p.completion_time), times(p.deadline), p.prefix) for p in instance.processes
    ]
    return Instance(processes, actions)


def random_legal(generator, masks):
    return np.argmax((generator.random(masks.shape) + 0.1) * masks, axis=-1)


def run_python(code, **options):
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def same(one, other):
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    if isinstance(one, tuple | list) or getattr(one, "dtype", None) == np.dtype(object):
        return all(same(a, b) for a, b in zip(one, other, strict=True))
    return np.array_equal(one, other) and np.asarray(one).dtype == np.asarray(other).dtype
