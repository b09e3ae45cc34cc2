"""The portable backend of `jit.py`, which uses only Numba's public API.

It serves any version of Numba that `internals.py` was not tested on. The results are the same, but
steps are slower, and the cache is Numba's own, which trusts damaged files.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from cope_gym.kernel.compiler.sources import cache_folder


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    folder, usual = cache_folder(function), numba.config.CACHE_DIR
    with suppress(OSError):
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
    # Numba would fall back to a folder of its own, where it misses an edit to a callee in another
    # file. So nothing is cached unless this folder is writable.
    kept = folder is not None and os.access(folder, os.W_OK)
    numba.config.CACHE_DIR = str(folder)
    try:
        return numba.njit(**options, cache=kept)(function)
    finally:
        numba.config.CACHE_DIR = usual


def inner(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(**options)(function)


def dispatcher(compiled: Any, widen: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function from a tuple of arguments to the function to call with such arguments."""

    def call(*arguments: Any) -> Any:
        return compiled(*widen(arguments))

    return lambda _: call


def callback(function: Callable[[], None]) -> Any:
    """Return a kernel that calls the Python function `function`, and passes on its exceptions."""

    @numba.njit
    def call() -> None:
        with numba.objmode():
            function()

    return call


@inner
def prefetch(array: Any, index: int) -> None:
    """Do nothing, since the public API has no way to prefetch `array[index]`."""
