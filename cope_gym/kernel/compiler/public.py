"""Compiling with Numba's public API alone, for a version that `internals.py` was not tested on.

The results are the same. Steps are slower, and the cache is Numba's, which trusts damaged files.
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
    # Anywhere else, Numba's cache would miss an edit to a callee in another file.
    kept = folder is not None and os.access(folder, os.W_OK)
    numba.config.CACHE_DIR = str(folder)
    try:
        return numba.njit(**options, cache=kept)(function)
    finally:
        numba.config.CACHE_DIR = usual


def inner(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(**options)(function)


def dispatcher(compiled: Any, widen: Callable[..., Any]) -> Callable[..., Any]:
    """Gives, for some arguments, the function to call with them and others of their types."""

    def call(*arguments: Any) -> Any:
        return compiled(*widen(arguments))

    return lambda _: call


def callback(function: Callable[[], None]) -> Any:
    """`function`, for kernels to call. What it raises ends them."""

    @numba.njit
    def call() -> None:
        with numba.objmode():
            function()

    return call


@inner
def prefetch(array: Any, index: int) -> None:
    """May ask the CPU to fetch `array[index]` into its cache. Any index is harmless."""
