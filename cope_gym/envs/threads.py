"""Sharing slots among threads. Their kernels release the GIL, and each touches only its slots."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise

MAX_THREADS = 256


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork. They start when needed."""
    return ThreadPoolExecutor(MAX_THREADS, "cope-gym")


def share(work: Callable[[slice], object], count: int, threads: int, least: int) -> None:
    """Call `work` on slices that cover `count` items, with `least` of them worth a thread."""
    parts = min(threads, count // least)
    if parts < 2:
        work(slice(None))
        return
    own, *others = (slice(*ends) for ends in pairwise(count * k // parts for k in range(parts + 1)))
    futures = [_pool(os.getpid()).submit(work, other) for other in others]
    try:
        work(own)
    finally:
        wait(futures)
    for future in futures:
        future.result()
