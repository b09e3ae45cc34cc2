"""Helpers that the built-in problems share, to list successors and pack states into integers."""

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inner, wide
from cope_gym.kernel.rng import between, scramble

MOST_STEPS = 64  # the most successors that a state may have
# A list of successors. `earliest` and `latest` bound the time at which each action may start.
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
    """Return the dtype of a problem's record, with `stream` followed by these fields.

    No problem's fields may be a leading part of another's, or Numba warns about record subtyping.
    """
    return np.dtype([("stream", "u8"), *fields], align=True)


@inner
def offer_between(
    out: Record, action: int, state: int, duration: float, earliest: float, latest: float
) -> None:
    """Add a successor whose action must start between the times `earliest` and `latest`."""
    place = out.count
    out.action[place], out.state[place], out.duration[place] = action, state, duration
    out.earliest[place], out.latest[place] = earliest, latest
    out.count += 1


@inner
def offer(out: Record, action: int, state: int, duration: float) -> None:
    """Add a successor whose action may start at any time."""
    offer_between(out, action, state, duration, 0.0, np.inf)


@inner
def digit(state: int, place: int, bits: int) -> int:
    """Return field number `place` of a state made of fields of `bits` bits, lowest first."""
    return state >> place * bits & (1 << bits) - 1


@inner
def with_digit(state: int, place: int, bits: int, value: int) -> int:
    return state & ~((1 << bits) - 1 << place * bits) | value << place * bits


def digits(state: int, count: int, bits: int) -> list[int]:
    return [state >> place * bits & (1 << bits) - 1 for place in range(count)]


@inner
def ones(word: int) -> int:
    """Return the number of bits that are set."""
    count = 0
    while word:
        word, count = word & word - 1, count + 1
    return count


@inner
def chance(world: Record, word: int, purpose: int) -> float:
    """Hash `word` and `purpose` to a number in [0, 1), for random features that are never stored.

    The hash includes `world.stream`, so it is only stable after the last random draw in `deal`.
    """
    mixed = scramble(scramble(np.uint64(word) ^ world.stream) + np.uint64(purpose))
    return wide(mixed >> np.uint64(11)) * 2.0**-53


@inner
def shuffled(world: Record, array: np.ndarray, count: int) -> None:
    """Fill `array[:count]` with a random permutation of range(count)."""
    for place in range(count):
        other = between(world, 0, place)
        array[place] = array[other]
        array[other] = place
