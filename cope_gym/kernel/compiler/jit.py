"""How kernels are compiled and called."""

import inspect
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numba._dispatcher import compute_fingerprint
from numba.core.compiler_lock import global_compiler_lock

from cope_gym.checks.errors import CopeError
from cope_gym.kernel.compiler.cache import KernelCache
from cope_gym.kernel.compiler.pipeline import InnerCompiler, KernelCompiler, ignore_literals

F = TypeVar("F", bound=Callable[..., Any])

# A row of a structured array. Numba reads its fields as attributes, which mypy cannot follow.
Record = Any

# Makes any integer a plain int64. Numba would compile a callee again for each width.
wide = cast(Callable[[Any], int], np.int64)

# Kernels never allocate: callers own every array. That lets us drop Numba's reference
# counting, whose atomic operations would otherwise cost more than the rules do.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _switched_off(*_: Any) -> NoReturn:
    raise CopeError("cope-gym cannot run without compiling; unset NUMBA_DISABLE_JIT")


def kernel(function: F, **options: Any) -> F:
    """Compile an entry point on its first call, and keep the result on disk if possible."""
    if numba.config.DISABLE_JIT:
        return cast(F, _switched_off)
    compiled = numba.njit(**_OPTIONS, **options, pipeline_class=KernelCompiler)(function)
    compiled._cache = KernelCache(function)
    return cast(F, compiled)


def inner(function: F, **options: Any) -> F:
    """Compile a function that only kernels call."""
    if numba.config.DISABLE_JIT:
        return function
    options |= {"no_cpython_wrapper": True, "pipeline_class": InnerCompiler}
    compiled = numba.njit(**_OPTIONS, **options)(function)
    ignore_literals(compiled)
    return cast(F, compiled)


def inline(function: F) -> F:
    """Like `inner`, for hot functions whose arguments cost more to pass than to use."""
    return inner(function, forceinline=True)


class EntryPoint:
    """A kernel with a cheaper type dispatch than Numba's, which is slow on named tuples.

    Arrays of another type or layout get code of their own. Numbers are widened to what their
    parameter is annotated with, so that they do not.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(cast(Any, self), function)
        self._compiled: Any = kernel(function, **options)
        self._parameters = list(inspect.signature(function).parameters.values())
        self._entries: dict[bytes, Callable[..., Any]] = {}
        # Spares the dispatch, a microsecond or two. The first call fixes the types, so it is only
        # for callers that make every argument themselves, and keep their arrays `owned`.
        self.unchecked: Callable[..., Any] = self._first_unchecked

    def call(self, *arguments: Any) -> Any:
        return self._entry(arguments)(*arguments)

    def _first_unchecked(self, *arguments: Any) -> Any:
        self.unchecked = self._entry(arguments)
        return self.unchecked(*arguments)

    def _entry(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        plain: list[Any] = []
        for argument in arguments:
            if isinstance(argument, tuple):
                argument = argument[:]  # Without its names.
            elif isinstance(argument, np.ndarray) and not argument.dtype.isnative:
                raise TypeError("a kernel cannot read an array in the other byte order")
            plain.append(argument)
        key = compute_fingerprint(tuple(plain))
        if key not in self._entries:
            self._entries[key] = self._compile(arguments)
        return self._entries[key]

    def _compile(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        if self._compiled is _switched_off:
            _switched_off()
        with global_compiler_lock:  # Timings leave out whatever happens under this lock.
            pairs = zip(self._parameters, arguments, strict=True)
            return self._compiled.compile(tuple(_type_for(*pair) for pair in pairs))

    def __reduce__(self) -> str:
        return cast(Any, self).__qualname__


def _type_for(parameter: inspect.Parameter, value: Any) -> Any:
    if parameter.annotation is float and isinstance(value, int | float | np.integer | np.floating):
        return numba.float64
    if parameter.annotation is int and not isinstance(value, np.uint64):
        if not isinstance(value, int | np.integer):
            raise TypeError(f"{parameter.name} must be an integer, not {value!r}")
        return numba.int64
    return numba.int64 if type(value) is int else numba.typeof(value)


def entry_point(function: Callable[..., Any]) -> EntryPoint:
    return EntryPoint(function)


def nogil(function: Callable[..., Any]) -> EntryPoint:
    """Like `entry_point`, and other threads run meanwhile."""
    return EntryPoint(function, nogil=True)
