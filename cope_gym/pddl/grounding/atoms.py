"""Looks up the numbers of ground atoms, for many bindings of the variables at once."""

from collections.abc import Sequence
from random import Random
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cope_gym.pddl.arrays import Indices, joined, row_keys
from cope_gym.pddl.lifted import Literal, Symbol, Variable, Variables
from cope_gym.pddl.task import Ints

# These codes stand for a literal that holds in every state, or in none. As with any other literal,
# `^ 1` negates them.
ALWAYS, NEVER = -2, -1

_KEYS = 2**64
_SLOTS_PER_ATOM = 8  # The table is sparse, so that most look-ups need only one probe.
_CHUNK = 2**16  # So many look-ups are made at once, so that their arrays fit in the cache.


class Bindings(NamedTuple):
    """A table of assignments of objects to variables, with one assignment in each row."""

    variables: Variables
    table: Ints  # [bindings, variables] Objects.

    @property
    def size(self) -> int:
        return len(self.table)

    def take(self, rows: Indices) -> "Bindings":
        return Bindings(self.variables, self.table.take(rows, axis=0))

    def columns(self, variables: Sequence[Variable]) -> Ints:
        return self.table[:, [self.variables.index(v) for v in variables]]

    def project(self, variables: Variables) -> tuple["Bindings", Indices]:
        """Return the distinct bindings of these variables, and each row's index among them."""
        table = self.columns(variables)
        if len(variables) == len(self.variables) or len(table) < 2:
            return Bindings(variables, table), np.arange(len(table))
        _, first, which = np.unique(row_keys(table), return_index=True, return_inverse=True)
        return Bindings(variables, table[first]), which


NO_VARIABLES = Bindings((), np.empty((1, 0), np.int32))


class Atoms:
    """A hash table from every reachable ground atom to its code.

    `tables` has the arguments [atoms, arity] of each symbol's reachable atoms, and `codes` has
    their codes: the literal of a fact, or the index of a function's value. The atoms of a symbol
    that is not in `codes` are static, and have the code ALWAYS. An unreachable atom has NEVER.

    The key of an atom is a random linear function of its arguments, so the keys of all instances
    are one product of matrices. Keys have 64 bits: with a million atoms, the chance that two are
    confused is below one in a million.
    """

    def __init__(self, objects: int, tables: dict[Symbol, Ints], codes: dict[Symbol, Ints]) -> None:
        self.objects, self.tables = objects, tables
        random = Random(0)
        self._salts = {symbol: random.getrandbits(64) for symbol in tables}
        self._weights = [random.getrandbits(64) for _ in range(max(s.arity for s in tables))]
        parts = [self._keys_of(symbol, table) for symbol, table in tables.items()]
        # The largest key is a sentinel, which keeps every search inside the array.
        keys = joined([*parts, np.array([_KEYS - 1], np.uint64)], np.uint64)
        values = [codes[s] if s in codes else np.full(len(t), ALWAYS) for s, t in tables.items()]
        order = keys.argsort()
        self._keys, self._codes = keys[order], joined([*values, np.array([NEVER])])[order]
        bits = (len(keys) * _SLOTS_PER_ATOM).bit_length()
        self._shift = np.uint64(64 - bits)
        filled = np.bincount((self._keys >> self._shift).astype(np.int64), minlength=2**bits)
        self._first = (filled.cumsum() - filled).astype(np.int32)  # The first key of each slot.

    def codes_of(self, symbol: Symbol, table: Ints) -> Ints:
        """The code of each row of arguments."""
        return self._find(self._keys_of(symbol, table))

    def look_up(self, literals: Sequence[Literal], bindings: Bindings) -> Ints:
        """The codes [bindings, literals], negated where the literal is."""
        codes = np.empty((bindings.size, len(literals)), np.int32)
        if not codes.size:
            return codes
        factors = {v: [0] * len(literals) for v in bindings.variables}
        offsets = []
        for i, (symbol, terms, _) in enumerate(literals):
            offset = self._salts[symbol]
            for weight, term in zip(self._weights, terms, strict=False):
                if isinstance(term, Variable):
                    factors[term][i] = (factors[term][i] + weight) % _KEYS
                else:
                    offset += weight * term
            offsets.append(offset % _KEYS)
        matrix = np.array([offsets, *factors.values()], np.uint64)
        step = _CHUNK // len(literals) + 1
        for low in range(0, bindings.size, step):
            keys = bindings.table[low : low + step].astype(np.uint64) @ matrix[1:] + matrix[0]
            codes[low : low + step] = self._find(keys.ravel()).reshape(keys.shape)
        codes ^= np.array([literal.negated for literal in literals], np.int32)
        return codes

    def _keys_of(self, symbol: Symbol, table: Ints) -> NDArray[np.uint64]:
        weights = np.array(self._weights[: symbol.arity], np.uint64)
        return table.astype(np.uint64) @ weights + np.uint64(self._salts[symbol])

    def _find(self, keys: NDArray[np.uint64]) -> Ints:
        """Return each key's code. Try the first key of its slot, and then a binary search."""
        at = self._first.take((keys >> self._shift).view(np.int64))
        behind = (self._keys.take(at) < keys).nonzero()[0]
        at[behind] = self._keys.searchsorted(keys[behind])
        return np.where(self._keys.take(at) == keys, self._codes.take(at), NEVER)
