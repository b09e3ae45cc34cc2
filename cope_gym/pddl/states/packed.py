"""A packed state is a row of int64: a bit for each fact, then a word for each numeric variable."""

import numpy as np

from cope_gym.kernel.compiler.jit import inline, wide
from cope_gym.pddl.task import Rows


def words_for(bits: int) -> int:
    return bits // 64 + 1


def pack(facts: np.ndarray, count: int, values: np.ndarray) -> np.ndarray:
    """The state in which these of `count` facts hold."""
    bits = np.zeros(64 * words_for(count), np.bool_)
    bits[facts] = True
    words = np.packbits(bits, bitorder="little").view("<i8")
    return np.concatenate([words, (values + 0.0).view(np.int64)])  # Adding turns -0.0 into 0.0.


def unpack(state: np.ndarray, count: int) -> np.ndarray:
    """Those of the first `count` facts that hold."""
    return np.flatnonzero(np.unpackbits(state.view(np.uint8), count=count, bitorder="little"))


@inline
def has_bit(words: np.ndarray, bit: int) -> bool:
    return (words[np.uint32(bit) >> 6] >> (bit & 63)) & 1 != 0


@inline
def set_bit(words: np.ndarray, bit: int) -> None:
    words[np.uint32(bit) >> 6] |= 1 << (bit & 63)


@inline
def clear_bit(words: np.ndarray, bit: int) -> None:
    words[np.uint32(bit) >> 6] &= ~(1 << (bit & 63))


@inline
def highest_bit(word: int) -> int:
    """Return the index of the highest set bit, by reading the word's exponent as a float.

    The word must be a power of two, or below 2**53.
    """
    return (wide(np.float64(word).view(np.int64)) >> 52 & 0x7FF) - 1023


@inline
def lowest_bit(word: int) -> int:
    return highest_bit(word & -word)


@inline
def count_bits(word: int) -> int:
    count = 0
    while word:  # LLVM turns this loop into one instruction.
        word &= word - 1
        count += 1
    return count


@inline
def copy_words(source: np.ndarray, target: np.ndarray) -> None:
    for word in range(len(source)):
        target[word] = source[word]


@inline
def holds(state: np.ndarray, literal: int) -> bool:
    return has_bit(state, literal >> 1) != (literal & 1 != 0)


@inline
def all_hold(state: np.ndarray, conditions: Rows, row: int) -> bool:
    place, end = conditions.start[row], conditions.start[row + 1]
    while place < end and holds(state, conditions.items[np.uint32(place)]):
        place += 1
    return place == end
