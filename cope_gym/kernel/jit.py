"""How kernels are compiled and cached."""

import hashlib
import inspect
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core.compiler_lock import global_compiler_lock

F = TypeVar("F", bound=Callable[..., Any])

# A row of a structured array. Numba reads its fields as attributes, which mypy cannot follow.
Record = Any

# Makes any integer a plain int64. Numba would compile a callee again for each literal or width.
wide = cast(Callable[[Any], int], np.int64)

# Kernels never allocate: callers own every array. That lets us drop Numba's reference
# counting, whose atomic operations would otherwise cost more than the rules do.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F, **options: Any) -> F:
    """Compile an entry point on its first call, and keep the result on disk if possible."""
    compiled = numba.njit(**_OPTIONS, **options)(function)
    users_folder = numba.config.CACHE_DIR
    folder = _cache_folder(Path(inspect.getfile(function)).parent, users_folder)
    if folder is not None:
        numba.config.CACHE_DIR = str(folder)
        try:
            compiled.enable_caching()
        except RuntimeError:
            pass  # Numba found nowhere to write.
        finally:
            numba.config.CACHE_DIR = users_folder
    return cast(F, compiled)


def inner(function: F, **options: Any) -> F:
    """Compile a function that only kernels call."""
    return cast(F, numba.njit(**_OPTIONS, no_cpython_wrapper=True, **options)(function))


def inline(function: F) -> F:
    """Like `inner`, for hot functions whose arguments cost more to pass than to use."""
    return inner(function, forceinline=True)


class Direct:
    """A kernel whose `call` skips Numba's type dispatch, which costs more than a step does.

    The first call fixes the types, and later calls are not checked against them.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        with global_compiler_lock:  # Timings leave out whatever happens under this lock.
            self.call = self._compiled.compile(tuple(numba.typeof(a) for a in arguments))
        return self.call(*arguments)


def direct(function: Callable[..., Any]) -> Direct:
    return Direct(kernel(function))


@cache
def _cache_folder(package: Path, users_folder: str) -> Path | None:
    """A folder named after the sources, as Numba misses edits to a callee in another file.

    A kernel may call into this package and its own, so those two are hashed.
    """
    digest = hashlib.sha256()
    for source in sorted({*Path(__file__).parent.glob("*.py"), *package.glob("*.py")}):
        text = source.read_bytes()
        if b"cope_gym.kernel" in text or source.parent == Path(__file__).parent:
            digest.update(text)
    folder = Path(users_folder or platformdirs.user_cache_dir("cope-gym"))
    folder /= digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
