"""The state registry, which numbers packed states in the order in which they are met."""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import entry_point, inline, inner, wide
from cope_gym.kernel.rng import scramble
from cope_gym.pddl.states.packed import copy_words

_NUMBER = 2**32 - 1  # The part of a slot that holds a state's number.


class Registry(NamedTuple):
    """A hash table with linear probing, which is at most half full.

    A slot is 0, or 32 bits of a state's hash followed by its number plus 1. So a probe seldom
    reads a state in vain, and the table grows without reading any.
    """

    size: np.ndarray  # [1] The number of states.
    states: np.ndarray  # [room, width]
    slots: np.ndarray  # [2 * room], a power of two


def new_registry(width: int, room: int = 256) -> Registry:
    """`room` must be a power of two."""
    states = np.empty((room, width), np.int64)
    return Registry(np.zeros(1, np.int64), states, np.zeros(2 * room, np.int64))


def with_room(registry: Registry, more: int) -> Registry:
    """The same registry, in arrays that can take `more` new states."""
    count = int(registry.size[0])
    if count + more <= len(registry.states):
        return registry
    larger = new_registry(registry.states.shape[1], 1 << (count + more - 1).bit_length())
    larger.size[0], larger.states[:count] = count, registry.states[:count]
    _rehash.unchecked(registry.slots, larger.slots)
    return larger


@entry_point
def _rehash(old: np.ndarray, slots: np.ndarray) -> None:
    for slot in old:
        if slot:
            place = slot >> 32 & len(slots) - 1
            while slots[place]:
                place = place + 1 & len(slots) - 1
            slots[place] = slot


@inline
def same_state(state: np.ndarray, other: np.ndarray) -> bool:
    difference = 0
    for word in range(len(state)):
        difference |= state[word] ^ other[word]
    return difference == 0


@inline
def hash_of(state: np.ndarray) -> int:
    mixed = np.uint64(0)
    for word in range(len(state)):  # The terms are independent, so they are computed side by side.
        mixed += scramble(np.uint64(state[word]) + scramble(np.uint64(word + 1)))
    return wide(mixed)


@inner
def register(registry: Registry, state: np.ndarray) -> int:
    """The state's number, which is the old `size` if it is new. There must be room for it."""
    slots, tag = registry.slots, hash_of(state) >> 32
    place = tag & len(slots) - 1
    while slots[place]:
        number = (slots[place] & _NUMBER) - 1
        if slots[place] >> 32 == tag and same_state(state, registry.states[number]):
            return number
        place = place + 1 & len(slots) - 1
    number = registry.size[0]
    copy_words(state, registry.states[number])
    slots[place], registry.size[0] = tag << 32 | number + 1, number + 1
    return number
