"""A schedule as annealing holds it, and the random changes that are tried on it."""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inner

_CHANCES = {
    "of_action": 0.2,  # Otherwise a stretch of ticks is moved.
    "from_edge": 0.6,  # The stretch begins a slice,
    "whole": 0.4,  # and is all of it.
    "stays": 0.25,
    "to_edge": 0.6,  # It goes between two slices.
    "joins": 0.4,  # It goes to the process that is there.
    "carries": 0.6,  # The actions keep their places among the slices.
}


class Draft(NamedTuple):
    owners: np.ndarray  # [core, tick]: the process
    wishes: np.ndarray  # [action]: the tick from which it may start, or `ticks` for never


def random_moves(
    generator: np.random.Generator, count: int, draft: Draft, processes: int, heat: float
) -> np.ndarray:
    """Records for `anneal`. `allowed` is how much a move may add to the cost, and falls to 0."""
    cores, ticks = draft.owners.shape
    ranges = {"core": cores, "first": ticks, "place": ticks, "choice": 2**30}
    fields: dict[str, np.ndarray] = {
        n: generator.integers(top, size=count) for n, top in ranges.items()
    }
    fields |= {name: generator.random(count) < chance for name, chance in _CHANCES.items()}
    fields["length"] = (ticks ** (generator.random(count) ** 2)).astype(np.int64)
    fields["process"] = generator.integers(-processes, processes, count)  # below 0: the same
    cooling = np.linspace(1, -0.3, count).clip(0) ** 3
    fields["allowed"] = heat * cooling * generator.exponential(size=count)
    moves = np.zeros(count, np.dtype([(n, f.dtype) for n, f in fields.items()], align=True))
    for name, field in fields.items():
        moves[name] = field
    return moves


@inner
def copy_draft(source: Draft, target: Draft) -> None:
    for core in range(len(source.owners)):
        for tick in range(source.owners.shape[1]):
            target.owners[core, tick] = source.owners[core, tick]
    for action in range(len(source.wishes)):
        target.wishes[action] = source.wishes[action]


@inner
def _slice_at(row: np.ndarray, tick: int) -> tuple[int, int]:
    """The first tick of the slice that holds `tick`, and its length."""
    first = last = tick
    while first > 0 and row[first - 1] == row[tick]:
        first -= 1
    while last < len(row) and row[last] == row[tick]:
        last += 1
    return first, last - first


@inner
def move_action(old: Draft, new: Draft, move: Record) -> None:
    """To the start of a slice, or by a length. It pushes along those that are in its way."""
    action, row = move.choice % len(old.wishes), old.owners[move.core]
    wish = old.wishes[action] + (move.length if move.first < move.place else -move.length)
    wish = _slice_at(row, move.place)[0] if move.to_edge else min(max(wish, 0), len(row))
    for other in range(len(old.wishes)):
        if other == action or (other < action) == (old.wishes[other] > wish):
            new.wishes[other] = wish


@inner
def move_stretch(old: Draft, new: Draft, move: Record) -> None:
    """Cut some ticks out of a core, and put them in elsewhere, perhaps for another process."""
    row = old.owners[move.core]
    first, length = move.first, min(move.length, len(row) - move.first)
    if move.from_edge:
        first, whole = _slice_at(row, first)
        length = whole if move.whole else min(whole, move.length)
    place = first if move.stays else _slice_at(row, move.place)[0] if move.to_edge else move.place
    place = max(place - length, first) if place > first else place  # once they are cut out
    owner = row[move.place] if move.joins else move.process
    for tick in range(len(row)):
        if place <= tick < place + length:
            process = row[first + tick - place] if owner < 0 else owner
        else:
            rest = tick - length * (tick >= place)
            process = row[rest + length * (rest >= first)]
        for other in range(len(old.owners)):  # It cannot run on two cores, so they swap.
            if old.owners[other, tick] == process:
                new.owners[other, tick] = row[tick]
        new.owners[move.core, tick] = process
    if move.carries:
        for action in range(len(old.wishes)):
            wish = old.wishes[action] - min(max(old.wishes[action] - first, 0), length)
            new.wishes[action] = wish + length * (wish + move.choice % 2 > place)
