"""A radix heap (Ahuja et al., 1990): a priority queue whose lowest key never falls.

Keys are float32 and not negative, so their bits compare as they do. An entry lies in the bucket of
the highest bit in which it differs from the last key taken. Each bucket is a linked list.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import inline, wide
from cope_gym.pddl.states.packed import highest_bit
from cope_gym.pddl.task import NONE

_BUCKETS = 32
ENTRY = np.dtype([("key", "i4"), ("item", "u4"), ("next", "i4")])


class RadixHeap(NamedTuple):
    """The caller keeps the last key, and numbers the entries, so that both stay in registers."""

    first: np.ndarray  # [_BUCKETS] An entry, or NONE.
    entries: np.ndarray  # [pushes]


def new_radix_heap(pushes: int) -> RadixHeap:
    return RadixHeap(np.zeros(_BUCKETS, np.int32), np.zeros(pushes, ENTRY))


@inline
def key_of(cost: float) -> int:
    return wide(np.float32(cost).view(np.int32))


@inline
def clear(heap: RadixHeap) -> None:
    for bucket in range(_BUCKETS):
        heap.first[bucket] = NONE


@inline
def _link(heap: RadixHeap, index: int, last: int) -> None:
    entry = heap.entries[np.uint32(index)]
    bucket = np.uint32(highest_bit(2 * (entry.key ^ last) + 1))
    entry.next, heap.first[bucket] = heap.first[bucket], index


@inline
def push(heap: RadixHeap, index: int, key: int, item: int, last: int) -> None:
    """Add an item as entry `index`. `last` is the key that was last popped, or 0."""
    entry = heap.entries[np.uint32(index)]
    entry.key, entry.item = key, item
    _link(heap, index, last)


@inline
def pop(heap: RadixHeap) -> tuple[int, int]:
    """The lowest key and its item, which is NONE if the heap is empty."""
    first, entries = heap
    if first[0] == NONE:
        bucket = 1
        while first[bucket] == NONE:
            bucket += 1
            if bucket == _BUCKETS:
                return 0, NONE
        index, lowest = first[bucket], entries[first[bucket]].key
        while index != NONE:
            lowest, index = min(lowest, entries[index].key), entries[index].next
        index, first[bucket] = first[bucket], NONE
        while index != NONE:
            following = entries[index].next
            _link(heap, index, lowest)
            index = following
    entry = entries[np.uint32(first[0])]
    first[0] = entry.next
    return wide(entry.key), wide(entry.item)
