"""From budgets to slices on cores, in an order that lets easy problems finish early."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

_FIRST, _BY_LENGTH, _LAST = range(3)
_WORTH_A_STEP = 0.03  # the share of the mean time that one more slice must save
_MOST_LENT = 0.02  # the share of the deadline that may go to processes which only save time
_TIMED_RUNS = 1_000


class Slice(NamedTuple):
    """Sorting puts slices in the order in which they run."""

    core: int
    place: int
    ticks: int
    process: int


def lay_out(budgets: np.ndarray, ticks: int) -> list[Slice]:
    """Fill core after core, with short slices first.

    A budget that does not fit ends one core and begins the next, and so cannot overlap itself
    (McNaughton's rule). Where it does no harm, the shorter of those two slices comes first.
    """
    slices, used = [], 0
    for process in np.argsort(-budgets, kind="stable")[: np.count_nonzero(budgets)].tolist():
        (core, start), budget = divmod(used, ticks), int(budgets[process])
        if (over := start + budget - ticks) > 0:
            slices += [Slice(core, _LAST, budget - over, process)]
            slices += [Slice(core + 1, _FIRST, over, process)]
        else:
            slices.append(Slice(core, _BY_LENGTH, budget, process))
        used += budget
    for index in [index for index, each in enumerate(slices) if each.place == _LAST]:
        short, long = sorted(slices[index : index + 2], key=lambda each: each.ticks)
        for early, late in (_BY_LENGTH, _BY_LENGTH), (_BY_LENGTH, _LAST), (_FIRST, _LAST):
            pair = [short._replace(place=early), long._replace(place=late)]
            if _is_sound(sorted([*slices[:index], *pair, *slices[index + 2 :]])):
                slices[index : index + 2] = pair
                break
    return sorted(slices)


def hasten(slices: list[Slice], needs: np.ndarray, ticks: int, lengths: list[int]) -> list[Slice]:
    """Bring short slices of these `lengths` forward, while the mean time to a solution falls."""
    budgets = np.bincount([s.process for s in slices], [s.ticks for s in slices], len(needs))
    solves = needs <= budgets[:, None]
    if not solves.any():
        return slices
    # The longest slice may lend a little of the time that none of its logged runs needed.
    longest = max(slices, key=lambda each: each.ticks).process
    unused = budgets[longest] - needs[longest, solves[longest]].max(initial=0)
    spare = min(_MOST_LENT * ticks, unused / 4)
    needs = needs[:, solves.any(axis=0)]
    needs = needs[:, np.lexsort(needs)[:: -(-needs.shape[1] // _TIMED_RUNS)]]
    mean = _mean_time(slices, needs, ticks)
    for length in lengths:
        while True:
            found = [
                (_mean_time(after, needs, ticks), lent, after)
                for lent, after in _changes(slices, length, longest, len(needs), spare >= length)
                if _is_sound(after)
            ]
            if not found or (best := min(found))[0] > mean * (1 - _WORTH_A_STEP):
                break
            mean, lent, slices = best
            spare -= lent
    return slices


def _changes(
    slices: list[Slice], length: int, lender: int, count: int, lends: bool
) -> Iterator[tuple[int, list[Slice]]]:
    """Each way to cut a new slice from a process's longest, and how much of that is lent."""
    longest = {each.process: each for each in sorted(slices, key=lambda each: each.ticks)}
    for process in range(count):
        own = process in longest and longest[process].ticks > length
        old = longest[process if own else lender]
        if own or (lends and old.ticks > length):
            rest = [*slices, old._replace(ticks=old.ticks - length)]
            rest.remove(old)
            yield length * (not own), sorted([*rest, Slice(old.core, _BY_LENGTH, length, process)])


def _starts(slices: list[Slice]) -> Iterator[tuple[int, Slice]]:
    for _, own in groupby(slices, key=lambda each: each.core):
        clock = 0
        for each in own:
            yield clock, each
            clock += each.ticks


def _is_sound(slices: list[Slice]) -> bool:
    """No process may run on two cores at once, or have two slices in a row, which would be one."""
    turns = sorted((each.process, start, each.ticks, each.core) for start, each in _starts(slices))
    return all(
        process != other or start + length + (core == other_core) <= later
        for (process, start, length, core), (other, later, _, other_core) in pairwise(turns)
    )


def _mean_time(slices: list[Slice], needs: np.ndarray, ticks: int) -> float:
    spent, rows = [0] * len(needs), []
    for start, each in sorted(_starts(slices)):
        before = spent[each.process]
        spent[each.process] += each.ticks
        rows.append((each.process, start - before, spent[each.process]))
    process, delay, until = np.array(rows, np.int32).T
    own = needs[process]
    # A later slice of a process has no less delay, so the least is that of the slice which solves.
    return float(np.where(own <= until[:, None], own + delay[:, None], ticks).min(axis=0).mean())
