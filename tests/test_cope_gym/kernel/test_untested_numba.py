"""An unknown version of Numba, with bounds checking on.

Both need every kernel compiled anew, so one process, which runs this file, serves the two.
"""

import os
import random

import gymnasium as gym
import numpy as np
import pytest

from cope_gym.kernel.compiler.interrupts import checking, count_work, new_meter
from cope_gym.kernel.compiler.jit import entry_point, kernel
from helpers import ROOT, random_instance, run_python
from plain_model import Model


def test_the_public_api_plays_by_the_rules_and_no_index_is_out_of_bounds():
    code = f"""
import numba, runpy, sys
numba.__version__ = "0.99.0"
sys.modules["cope_gym.kernel.compiler.internals"] = None
runpy.run_path({__file__!r}, run_name="__main__")
"""
    variables = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    assert run_python(code, env=variables, cwd=ROOT / "tests") == "done"


def last(values: np.ndarray, beyond: int):
    return values[len(values) - 1 + beyond]


def endless(meter: np.ndarray):
    while True:
        count_work(meter, 1000)


def check_the_calls():
    values, entry = np.arange(3), entry_point(last)
    assert entry.call(values, np.int8(0)) == entry.unchecked(values, 0) == 2
    with pytest.raises(IndexError):
        entry.call(values, 1)
    with pytest.raises(TypeError, match="byte order"):
        entry.call(values.astype(values.dtype.newbyteorder()), 0)
    with pytest.raises(ZeroDivisionError), checking(lambda: 1 / 0):
        entry_point(endless).call(new_meter())
    again = kernel(last)
    assert again(values, 0) == 2 and again.stats.cache_hits


def check_episodes(seed):
    instance, source = random_instance(seed), random.Random(seed)
    decisions = source.choice(["unit", "checkpoint"])
    model = Model(instance, decisions == "checkpoint")
    env = gym.make("CoPE-v0", instance=instance, decisions=decisions)
    draw = {
        f"{part}s": [source.choice(list(getattr(each, part))) for each in instance.processes]
        for part in ("completion_time", "deadline")
    }
    plain, (_, info), total = model.start, env.reset(options=draw), 0
    while model.alive(plain):
        assert info["action_mask"].nonzero()[0].tolist() == model.legal(plain)
        action = source.choice([*model.legal(plain), source.randrange(env.action_space.n)])
        plain, wanted = model.step(plain, action, **draw)
        _, reward, terminated, _, info = env.step(action)
        assert (reward, terminated) == (wanted, not model.alive(plain))
        total += reward
    return total


if __name__ == "__main__":
    check_the_calls()
    assert 30 < sum(map(check_episodes, range(300))) < 270
    print("done")
