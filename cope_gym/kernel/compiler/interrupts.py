"""Letting Python run in the middle of a long kernel, so that Ctrl-C and time limits can act.

A kernel reports its work to `count_work`, which calls into Python every few milliseconds.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from cope_gym.checks.limits import MAX_POINTS
from cope_gym.kernel.compiler.jit import backend, inline, inner
from cope_gym.kernel.tables import Position, Problem

# The work between two calls into Python, in inner-loop iterations. It takes some milliseconds.
_INTERVAL = 2_000_000
_CHECK: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)


@contextmanager
def checking(check: Callable[[], None]) -> Iterator[None]:
    """Make long kernels call `check` periodically. An exception that it raises ends the kernel."""
    token = _CHECK.set(check)
    try:
        yield
    finally:
        _CHECK.reset(token)


def _in_python() -> None:
    _CHECK.get()()  # Entering Python also lets signal handlers and other threads run.


_call_python = backend.callback(_in_python)


def new_meter() -> np.ndarray:
    """Return a counter of work, for `count_work`."""
    return np.zeros(1, np.int64)


@inline
def step_work(problem: Problem, position: Position) -> int:
    """Estimate the work in one step of the rules, which may scan one process's deadlines."""
    return 4 + position.now.alive + min(len(problem.deadlines), MAX_POINTS) // 64


@inner
def _pause(meter: np.ndarray) -> None:
    meter[0] = 0
    _call_python()


@inline
def count_work(meter: np.ndarray, work: int) -> None:
    """Add `work` to the meter, and call into Python if enough has built up.

    That may raise any exception, so call this only where the kernel can safely be abandoned.
    """
    meter[0] += work
    if meter[0] > _INTERVAL:
        _pause(meter)
