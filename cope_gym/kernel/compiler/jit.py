"""The decorators that compile a Python function with Numba, making it a kernel.

Use `entry_point` or `nogil` for a kernel that Python calls often, `kernel` for one that it calls
seldom, and `inner` or `inline` for one that only other kernels call. Kernels may not allocate, and
they do not check bounds.
"""

import inspect
from collections.abc import Callable
from functools import update_wrapper
from importlib import import_module
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np

from cope_gym.checks.errors import CopeError

# The fast backend depends on Numba's internals, so any untested version gets the public one. Run
# the tests with `internals` before adding a version here.
_TESTED = numba.__version__.startswith("0.68.")
backend: Any = import_module(f"{__package__}.{'internals' if _TESTED else 'public'}")
prefetch = backend.prefetch

F = TypeVar("F", bound=Callable[..., Any])

# A row of a structured array. Numba reads its fields as attributes, which mypy cannot follow.
Record = Any

# This casts any integer to int64. Otherwise Numba compiles a callee again for each integer type.
wide = cast(Callable[[Any], int], np.int64)


def _switched_off(*_: Any) -> NoReturn:
    raise CopeError("cope-gym cannot run without compiling; unset NUMBA_DISABLE_JIT")


def kernel(function: F, **options: Any) -> F:
    """Compile an entry point on its first call, and keep the result on disk if possible."""
    if numba.config.DISABLE_JIT:
        return cast(F, _switched_off)
    return backend.kernel(function, error_model="numpy", **options)


def inner(function: F, **options: Any) -> F:
    """Compile a function that only kernels call."""
    if numba.config.DISABLE_JIT:
        return function
    return backend.inner(function, error_model="numpy", **options)


def inline(function: F) -> F:
    """Do as `inner`, and force inlining, for hot functions whose arguments are costly to pass."""
    return inner(function, forceinline=True)


class EntryPoint:
    """A kernel that Python calls often, as `kernel.call(...)` or `kernel.unchecked(...)`.

    `call` compiles a version for each dtype and layout of its array arguments. Scalars are
    converted to the annotated int or float, so that their types need no further versions.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(cast(Any, self), function)
        self._parameters = list(inspect.signature(function).parameters.values())
        compiled: Any = kernel(function, **options)
        off = compiled is _switched_off
        self._entry = _switched_off if off else backend.dispatcher(compiled, self._widen)
        # `unchecked` skips the dispatch on types, which takes a microsecond or two. Its first call
        # fixes the types for all later ones. So it is only for callers that build every argument
        # themselves, and keep their arrays `owned` (see `ownership.py`).
        self.unchecked: Callable[..., Any] = self._first_unchecked

    def call(self, *arguments: Any) -> Any:
        return self._entry(arguments)(*arguments)

    def _first_unchecked(self, *arguments: Any) -> Any:
        self.unchecked = self._entry(arguments)
        return self.unchecked(*arguments)

    def _widen(self, arguments: tuple[Any, ...]) -> list[Any]:
        return [_widened(*pair) for pair in zip(self._parameters, arguments, strict=True)]

    def __reduce__(self) -> str:
        return cast(Any, self).__qualname__


def _widened(parameter: inspect.Parameter, value: Any) -> Any:
    if parameter.annotation is float and isinstance(value, int | float | np.integer | np.floating):
        return float(value)
    if parameter.annotation is int and not isinstance(value, np.uint64):
        if not isinstance(value, int | np.integer):
            raise TypeError(f"{parameter.name} must be an integer, not {value!r}")
        return int(value)
    if isinstance(value, np.ndarray) and not value.dtype.isnative:
        raise TypeError("a kernel cannot read an array in the other byte order")
    return value


def entry_point(function: Callable[..., Any]) -> EntryPoint:
    return EntryPoint(function)


def nogil(function: Callable[..., Any]) -> EntryPoint:
    """Do as `entry_point`, and release the GIL while the kernel runs."""
    return EntryPoint(function, nogil=True)
