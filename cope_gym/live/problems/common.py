"""What the problems share: offering a step, and states that are rows of small numbers."""

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inner, wide
from cope_gym.kernel.rng import between, scramble

MOST_STEPS = 64  # from one state
OFFERS = np.dtype(
    [
        ("count", "i8"),
        ("action", "i8", (MOST_STEPS,)),
        ("state", "i8", (MOST_STEPS,)),
        ("duration", "f8", (MOST_STEPS,)),
        ("earliest", "f8", (MOST_STEPS,)),
        ("latest", "f8", (MOST_STEPS,)),
    ]
)


def world_of(*fields: tuple[object, ...]) -> np.dtype:
    """No world's fields may be just the first ones of another's, which Numba warns of."""
    return np.dtype([("stream", "u8"), *fields], align=True)


@inner
def offer_between(
    out: Record, action: int, state: int, duration: float, earliest: float, latest: float
) -> None:
    place = out.count
    out.action[place], out.state[place], out.duration[place] = action, state, duration
    out.earliest[place], out.latest[place] = earliest, latest
    out.count += 1


@inner
def offer(out: Record, action: int, state: int, duration: float) -> None:
    offer_between(out, action, state, duration, 0.0, np.inf)


@inner
def digit(state: int, place: int, bits: int) -> int:
    return state >> place * bits & (1 << bits) - 1


@inner
def with_digit(state: int, place: int, bits: int, value: int) -> int:
    return state & ~((1 << bits) - 1 << place * bits) | value << place * bits


def digits(state: int, count: int, bits: int) -> list[int]:
    return [state >> place * bits & (1 << bits) - 1 for place in range(count)]


@inner
def ones(word: int) -> int:
    count = 0
    while word:
        word, count = word & word - 1, count + 1
    return count


@inner
def chance(world: Record, word: int, purpose: int) -> float:
    """A number in [0, 1) that looks random. It is fixed once `deal` has made its last draw."""
    mixed = scramble(scramble(np.uint64(word) ^ world.stream) + np.uint64(purpose))
    return wide(mixed >> np.uint64(11)) * 2.0**-53


@inner
def shuffled(world: Record, array: np.ndarray, count: int) -> None:
    """Fill the first places with the numbers below `count`, in a random order."""
    for place in range(count):
        other = between(world, 0, place)
        array[place] = array[other]
        array[other] = place
