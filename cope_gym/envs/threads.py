"""Sharing slots among threads. Their kernels release the GIL, and each touches only its slots."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise

import numpy as np

MAX_THREADS = 256


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork. They start when needed."""
    return ThreadPoolExecutor(MAX_THREADS, "cope-gym")


def share(
    work: Callable[..., object], columns: tuple[np.ndarray, ...], threads: int, least: int
) -> None:
    """Call `work` on parts of `columns`, where `least` rows are worth a thread."""
    count = len(columns[0])
    parts = min(threads, count // least)
    if parts < 2:
        work(*columns)
        return
    bounds = pairwise(count * part // parts for part in range(parts + 1))
    own, *others = ([column[first:end] for column in columns] for first, end in bounds)
    futures = [_pool(os.getpid()).submit(work, *other) for other in others]
    try:
        work(*own)
    finally:
        wait(futures)
    for future in futures:
        future.result()
