"""Making and reading `Rows` with NumPy, since a task may have millions of items."""

import numpy as np

from cope_gym.pddl.task import Rows


def owners(start: np.ndarray) -> np.ndarray:
    """For each item, the row that it is in."""
    return np.repeat(np.arange(len(start) - 1), np.diff(start))


def grouped(rows: np.ndarray, items: np.ndarray, count: int) -> Rows:
    """`count` rows, made of pairs (row, item). Each row is sorted, and has no repeats."""
    pairs = np.sort(rows.astype(np.int64) << 32 | items)
    pairs = pairs[np.diff(pairs, prepend=-1) != 0]
    start = np.zeros(count + 1, np.int32)
    np.cumsum(np.bincount(pairs >> 32, minlength=count), out=start[1:])
    return Rows(start, pairs.astype(np.int32))


def pairs_of(rows: Rows, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The items of the chosen rows, as pairs (place in `chosen`, item)."""
    first = rows.start[chosen]
    lengths = rows.start[chosen + 1] - first
    places = np.repeat(np.arange(len(chosen)), lengths)
    offsets = first - (np.cumsum(lengths) - lengths)
    return places, rows.items[np.arange(len(places)) + offsets[places]]


def unsigned(rows: Rows) -> Rows:
    """The same rows for an inner loop. Numba tests every signed index for being negative."""
    return Rows(rows.start.view(np.uint32), rows.items.view(np.uint32))
