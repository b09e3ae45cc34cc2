"""The kernels' random number generator, SplitMix64 (Steele, Lea and Flood, 2014).

It gives the same numbers on every machine. Its state is one 64-bit word, kept in the `stream` field
of whichever record is passed as `source`.
"""

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inline, wide

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)


@inline
def scramble(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def seed_stream(source: Record, seed: int) -> None:
    source.stream = scramble(np.uint64(seed) + _INCREMENT)


@inline
def next_word(source: Record) -> np.uint64:
    source.stream += _INCREMENT
    return scramble(source.stream)


@inline
def uniform(source: Record) -> float:
    """Return a uniform random number in [0, 1)."""
    return float(wide(next_word(source) >> np.uint64(11))) * 2.0**-53


@inline
def between(source: Record, low: int, high: int) -> int:
    """Return a uniform random integer from `low` to `high`, inclusive."""
    return low + int(uniform(source) * (high - low + 1))
