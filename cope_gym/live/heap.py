"""A binary heap of nodes. An entry is one integer: its key as a float32, then its node."""

import numpy as np

from cope_gym.kernel.compiler.jit import inline, wide

_NODES = 2**31 - 1


@inline
def entry(key: float, node: int) -> int:
    """Keys are not negative, and have no unit. Those that differ by rounding alone come out
    equal, and then the newer node is first."""
    return wide(np.float32(key).view(np.int32)) << 31 | (_NODES - node)


@inline
def node_of(packed: int) -> int:
    return _NODES - (packed & _NODES)


@inline
def push(heap: np.ndarray, size: int, packed: int) -> None:
    while size > 0 and packed < heap[(size - 1) >> 1]:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = packed


@inline
def sink(heap: np.ndarray, size: int, place: int, packed: int) -> None:
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += heap[min(child + 1, size - 1)] < heap[child]
        if packed <= heap[child]:
            break
        heap[place], place = heap[child], child
    heap[place] = packed


@inline
def pop(heap: np.ndarray, size: int) -> int:
    """The first node. The heap then has `size - 1` entries."""
    first = heap[0]
    sink(heap, size - 1, 0, heap[size - 1])
    return node_of(first)
