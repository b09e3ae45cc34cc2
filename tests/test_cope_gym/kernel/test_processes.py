"""Numba's cache, and worker processes."""

import errno
import multiprocessing
import os
from functools import partial

import gymnasium as gym
import numba
import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv
from numba.core.codegen import JITCPUCodegen
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.vec_env import SubprocVecEnv

from cope_gym.kernel.compiler.jit import kernel
from cope_gym.kernel.compiler.sources import _sources
from helpers import ROOT, run_python

MAKE = partial(gym.make, "cope_gym:CoPE-v0", family="routes")
KERNEL = """
from cope_gym.kernel.compiler.jit import kernel
from callee import answer
@kernel
def ask():
    return answer()
"""
CALLEE = "from cope_gym.kernel.compiler.jit import inner\n@inner\ndef answer():\n    return {}\n"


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


@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_threads_go_on_after_a_fork():
    envs, context = (
        gym.make_vec("CoPE-Routes-v0", 512, threads=2),
        multiprocessing.get_context("fork"),
    )
    actions = envs.reset(seed=0)[1]["action_mask"].argmax(axis=1)
    reader, writer = context.Pipe()
    child = context.Process(target=lambda: writer.send(envs.step(actions)[0]), daemon=True)
    child.start()
    assert reader.poll(30) and np.array_equal(reader.recv(), envs.step(actions)[0])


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


def doubled(value):
    return 2 * value


@pytest.fixture
def loads(tmp_path, monkeypatch):
    """Runs a kernel as a new process would, and tells whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run():
        compiled = kernel(doubled)
        assert compiled(21) == 42
        return bool(compiled.stats.cache_hits)

    return run


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: bytes(len(data))],
)
def test_a_damaged_cache_is_replaced(loads, tmp_path, damage):
    assert [loads(), loads()] == [False, True]
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert [loads(), loads()] == [False, True]


def test_a_changed_byte_that_would_still_load_is_noticed(loads, tmp_path):
    loads()
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(file.read_bytes().replace(b"test_processes", b"test_procassas", 1))
    assert not loads()


def test_a_full_disk_or_an_unwritable_cache_costs_only_time(loads, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "cache").touch()  # A file where a folder is needed stops even root.
    assert [loads(), loads()] == [False, False]
    (tmp_path / "cache").unlink()
    monkeypatch.setattr(os, "fsync", full)
    assert [loads(), loads()] == [False, False]
    assert not any(path.is_file() for path in tmp_path.rglob("*"))


def test_machines_with_other_cpus_share_a_cache(loads, monkeypatch):
    loads()
    with monkeypatch.context() as other:
        other.setattr(JITCPUCodegen, "magic_tuple", lambda _: ("another", "processor", ""))
        assert [loads(), loads()] == [False, True]
    assert loads()


def test_with_compilation_switched_off_the_cause_is_named():
    code = """
import cope_gym, cope_agents, gymnasium
for family in ("airport", "routes"):
    try:
        gymnasium.make("CoPE-v0", family=family).reset()
    except cope_gym.CopeError as error:
        print(error)
"""
    printed = run_python(code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert printed.count("unset NUMBA_DISABLE_JIT") == 2


def test_the_cache_follows_imports_into_other_folders():
    found = {file.relative_to(ROOT).as_posix() for file in _sources(ROOT / "cope_gym/pddl/search")}
    assert {"cope_gym/pddl/states/axioms.py", "cope_gym/pddl/task.py"} < found
    assert "cope_gym/checks/errors.py" not in found
