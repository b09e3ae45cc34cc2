"""Letting Python run in the middle of a long kernel, so that Ctrl-C and time limits can act."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from cope_gym.checks.limits import MAX_POINTS
from cope_gym.kernel.compiler.jit import backend, inline, inner
from cope_gym.kernel.tables import Position, Problem

_INTERVAL = 2_000_000  # Turns of an inner loop: some milliseconds.
_CHECK: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)


@contextmanager
def checking(check: Callable[[], None]) -> Iterator[None]:
    """Have long kernels call `check` now and then. What it raises ends them."""
    token = _CHECK.set(check)
    try:
        yield
    finally:
        _CHECK.reset(token)


def _in_python() -> None:
    _CHECK.get()()  # Merely being here lets signal handlers and other threads run.


_call_python = backend.callback(_in_python)


def new_meter() -> np.ndarray:
    return np.zeros(1, np.int64)


@inline
def step_work(problem: Problem, position: Position) -> int:
    """About what a step of the rules costs, which may look through one process's deadlines."""
    return 4 + position.now.alive + min(len(problem.deadlines), MAX_POINTS) // 64


@inner
def _pause(meter: np.ndarray) -> None:
    meter[0] = 0
    _call_python()


@inline
def count_work(meter: np.ndarray, work: int) -> None:
    """Add to the work done. Any exception may come out of this, so it must leave no damage."""
    meter[0] += work
    if meter[0] > _INTERVAL:
        _pause(meter)
