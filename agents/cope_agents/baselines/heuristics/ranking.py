"""A sort for use in kernels, which cannot call NumPy's because that allocates memory."""

import numpy as np

from cope_gym.kernel.compiler.jit import inner

RANK = np.dtype([("key", "f8"), ("index", "i4"), ("units", "i4")], align=True)


@inner
def sort(ranks: np.ndarray, count: int) -> None:
    """Merge sort `ranks[:count]` stably by `key`, with the next `count` entries as scratch."""
    source, target, width = ranks[:count], ranks[count : 2 * count], 1
    sorted_in_place = True
    while width < count or not sorted_in_place:
        for first in range(0, count, 2 * width):
            middle, end = min(first + width, count), min(first + 2 * width, count)
            left, right = first, middle
            for at in range(first, end):
                less = source[np.uint64(min(right, end - 1))].key < source[np.uint64(left)].key
                # This avoids an unpredictable branch.
                swap = (right < end) & ((left == middle) | less)
                target[np.uint64(at)] = source[np.uint64(right if swap else left)]
                left, right = left + 1 - swap, right + swap
        source, target, width, sorted_in_place = target, source, 2 * width, not sorted_in_place
