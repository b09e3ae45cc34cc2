"""Numba's cache, and worker processes."""

import os
import shutil
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.vec_env import SubprocVecEnv

from helpers import ROOT, run_python

MAKE = partial(gym.make, "cope_gym:CoPE-v0", family="routes")
KERNEL = """
from cope_gym.kernel.jit import kernel
from callee import answer
@kernel
def ask():
    return answer()
"""
CALLEE = "from cope_gym.kernel.jit import inner\n@inner\ndef answer():\n    return {}\n"


@pytest.mark.filterwarnings("ignore:.*fork.*")
@pytest.mark.parametrize("context", ["spawn", "fork"])
def test_async_vector_env(context):
    native, workers = (
        gym.make_vec("CoPE-v0", 2, family="routes"),
        AsyncVectorEnv([MAKE] * 2, context=context),
    )
    assert np.array_equal(native.reset(seed=0)[0], workers.reset(seed=0)[0])
    for _ in range(60):
        assert np.array_equal(native.step([0, 1])[0], workers.step([0, 1])[0])
    workers.close()


def test_subproc_vec_env_with_spawn():
    native, workers = (
        gym.make_vec("CoPE-v0", 2, family="routes"),
        SubprocVecEnv([MAKE] * 2, "spawn"),
    )
    workers.seed(0)
    assert np.array_equal(workers.reset(), native.reset(seed=0)[0])
    assert np.array_equal(workers.step(np.array([0, 1]))[0], native.step([0, 1])[0])
    assert np.array_equal(get_action_masks(workers), native.action_masks())
    workers.close()


def test_kernels_start_no_threads_and_ignore_the_global_seed():
    code = """
import gymnasium, numpy, numba
env, names = gymnasium.make("cope_gym:CoPE-v0"), set()
for _ in range(2):
    numpy.random.seed(0)
    env.reset()
    names.add(env.unwrapped.instance.name)
try:
    print(numba.threading_layer())
except ValueError:
    print(len(names))
"""
    assert run_python(code) == "2"


def test_the_cache_notices_an_edit_to_a_callee_in_another_file(tmp_path):
    (tmp_path / "caller.py").write_text(KERNEL)
    settings = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    code = "from caller import ask; print(ask(), len(ask.stats.cache_hits))"
    for answer, printed in ((1, "1 0"), (1, "1 1"), (2, "2 0")):
        (tmp_path / "callee.py").write_text(CALLEE.format(answer))
        assert run_python(code, cwd=tmp_path, env=settings) == printed


def test_kernels_run_without_a_writable_cache(tmp_path):
    shutil.copytree(
        ROOT / "cope_gym", tmp_path / "cope_gym", ignore=shutil.ignore_patterns("__pycache__")
    )
    blocked = tmp_path / "cope_gym" / "kernel" / "__pycache__"
    blocked.touch()  # A file where a folder is needed stops even root.
    settings = os.environ | {
        name: str(blocked / "x") for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    }
    code = "import cope_gym; print(cope_gym.make_family('airport').max_processes)"
    assert run_python(code, cwd=tmp_path, env=settings) == "2"
