"""What is known about each state: a hash table in which interchangeable processes are equal."""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import Record, entry_point, inline, inner, wide
from cope_gym.kernel.rng import scramble
from cope_gym.kernel.tables import NO_ACTION, Position, Problem

# States are told apart by 128 bits of hash. Playing `move`, and the table's moves after it,
# succeeds with probability `lower` or more.
ENTRY = np.dtype(
    [("key", "u8"), ("check", "u8"), ("lower", "f8"), ("upper", "f8"), ("move", "u8")], align=True
)
SLOT = np.dtype([("tag", "u4"), ("entry", "u4")], align=True)  # `tag` is the end of a `check`.
MISSING = 0  # This entry stays blank.
UNBOUNDED = 2.0  # As `upper`, until the search meets the state.

_SALT = np.uint64(0xD6E8FEB86659FD93)
# Twins differ only in these last bits of the clock. They have one `key`, and so lie together.
_TWIN = 63


class Table(NamedTuple):
    kinds: np.ndarray  # [step]
    used: np.ndarray  # [1], the last entry in use
    entries: np.ndarray  # ENTRY, in the order of their arrival
    slots: np.ndarray  # SLOT, by `key`; a power of two


def new_table(kinds: np.ndarray, size: int) -> Table:
    return Table(kinds, np.zeros(1, np.int64), np.zeros(size, ENTRY), np.zeros(2 * size, SLOT))


def step_kinds(problem: Problem) -> np.ndarray:
    """For each step, a number shared by all with the same M, D and rest of the prefix."""
    kinds, actions = [0] * len(problem.steps), problem.steps["action"].tolist()
    known: dict[tuple[int, ...], int] = {}
    for first, checkpoints, deadlines, length, *_ in problem.processes.tolist():
        kind = known.setdefault((NO_ACTION, checkpoints, deadlines), len(known) + 1)
        for step in range(first + length, first - 1, -1):
            kinds[step] = kind = known.setdefault((actions[step], kind), len(known) + 1)
    return np.array(kinds, np.uint64)


@inline
def _signature(kinds: np.ndarray, entry: Record) -> np.uint64:
    return (kinds[entry.step] << np.uint64(32)) | np.uint64(entry.spent)


@inline
def move_code(kinds: np.ndarray, entry: Record, executes: bool) -> np.uint64:
    """Names a move by what its process is like, so that it holds in every equal state."""
    return (_signature(kinds, entry) << np.uint64(1)) | np.uint64(executes)


@inline
def _next_slot(table: Table, place: np.uint64) -> np.uint64:
    return (place + np.uint64(1)) & np.uint64(len(table.slots) - 1)


@inline
def _is_twin(known: Record, key: np.uint64, check: np.uint64) -> bool:
    return known.key == key and known.check ^ check <= np.uint64(_TWIN)


@inner
def locate(table: Table, position: Position, add: bool, twins: bool) -> tuple[int, float, float]:
    """The state's entry, and bounds on its value from its nearest twins: time never helps.

    A new state is MISSING unless it is added, for which there must be room. For a known one, the
    twins are read only if asked for.
    """
    now = position.now
    busy = now.free_at if now.free_at > now.clock else 0
    times = (np.uint64(now.clock | _TWIN) << np.uint64(32)) | np.uint64(busy)
    key, check = scramble(~times), scramble(~times ^ _SALT)
    for index in range(now.alive):
        signature = _signature(table.kinds, position.live[index])
        key += scramble(signature)
        check += scramble(signature ^ _SALT)
    check = check & ~np.uint64(_TWIN) | np.uint64(now.clock & _TWIN)

    tag, place = wide(np.uint32(check)), _next_slot(table, key)
    found = earlier = later = wide(MISSING)
    behind, ahead = -_TWIN - 1, _TWIN + 1
    while table.slots[place].entry != MISSING:
        slot, place = table.slots[place], _next_slot(table, place)
        if wide(slot.tag) ^ tag <= _TWIN:
            distance = wide(slot.tag) - tag
            if behind < distance < 0:
                earlier, behind = wide(slot.entry), distance
            elif 0 < distance < ahead:
                later, ahead = wide(slot.entry), distance
            elif distance == 0 and _is_twin(table.entries[slot.entry], key, check):
                found = wide(slot.entry)
                if not twins:
                    return found, 0.0, 1.0
    if add and found == MISSING:
        found = table.used[0] = table.used[0] + 1
        table.slots[place].tag, table.slots[place].entry = tag, found
        known = table.entries[found]
        known.key, known.check, known.upper = key, check, UNBOUNDED
    above, below = table.entries[earlier], table.entries[later]
    lower = below.lower if _is_twin(below, key, check) else 0.0
    return found, lower, min(above.upper, 1.0) if _is_twin(above, key, check) else 1.0


@inline
def is_full(table: Table) -> bool:
    """For the search, which leaves room for the states of policies from elsewhere."""
    return table.used[0] >= len(table.entries) - len(table.entries) // 16


@entry_point
def move_entries(old: Table, new: Table, first: int, end: int) -> None:
    for at in range(first, end):
        new.entries[at] = old.entries[at]
        place = _next_slot(new, old.entries[at].key)
        while new.slots[place].entry != MISSING:
            place = _next_slot(new, place)
        new.slots[place].tag, new.slots[place].entry = np.uint32(old.entries[at].check), at
