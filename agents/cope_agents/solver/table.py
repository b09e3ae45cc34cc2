"""What is known about each state: a hash table in which interchangeable processes are equal."""

import numpy as np

from cope_gym.kernel.jit import Record, inline, inner, kernel, wide
from cope_gym.kernel.rng import scramble
from cope_gym.kernel.tables import NO_ACTION, Position, Problem

# States are told apart by 127 bits of hash; `key` is odd, or 0 in an empty place.
# Playing `move`, and the table's moves after it, succeeds with probability `lower` or more.
ENTRY = np.dtype(
    [("key", "u8"), ("check", "u8"), ("lower", "f8"), ("upper", "f8"), ("move", "u8")], align=True
)

_SALT = np.uint64(0xD6E8FEB86659FD93)


def step_kinds(problem: Problem) -> np.ndarray:
    """For each step, a number shared by all with the same M, D and rest of the prefix."""
    kinds = np.zeros(len(problem.steps), np.uint64)
    actions = problem.steps["action"].tolist()
    known: dict[tuple[int, ...], int] = {}
    for first, checkpoints, deadlines, length, *_ in problem.processes.tolist():
        kind = known.setdefault((NO_ACTION, checkpoints, deadlines), len(known) + 1)
        for step in range(first + length, first - 1, -1):
            kinds[step] = kind = known.setdefault((actions[step], kind), len(known) + 1)
    return kinds


@inline
def _signature(kinds: np.ndarray, entry: Record) -> np.uint64:
    return (kinds[entry.step] << np.uint64(32)) | np.uint64(entry.spent)


@inline
def move_code(kinds: np.ndarray, entry: Record, executes: bool) -> np.uint64:
    """Names a move by what its process is like, so that it holds in every equal state."""
    return (_signature(kinds, entry) << np.uint64(1)) | np.uint64(executes)


@inline
def _probe(table: np.ndarray, key: np.uint64, check: np.uint64) -> int:
    last = len(table) - 1
    at = wide(key >> np.uint64(1)) & last
    while table[at].key != 0 and (table[at].key != key or table[at].check != check):
        at = (at + 1) & last
    return at


@inner
def locate(table: np.ndarray, kinds: np.ndarray, position: Position) -> tuple[int, np.uint64]:
    """The state's place and key. If the place is empty, writing the key there claims it."""
    times = (np.uint64(position.now.clock) << np.uint64(32)) | np.uint64(position.now.free_at)
    key, check = scramble(~times), scramble(~times ^ _SALT)
    for index in range(position.now.alive):
        signature = _signature(kinds, position.live[index])
        key += scramble(signature)
        check += scramble(signature ^ _SALT)
    key |= np.uint64(1)
    at = _probe(table, key, check)
    table[at].check = check
    return at, key


@kernel
def rehash(old: np.ndarray, new: np.ndarray) -> None:
    for index in range(len(old)):
        if old[index].key != 0:
            new[_probe(new, old[index].key, old[index].check)] = old[index]
