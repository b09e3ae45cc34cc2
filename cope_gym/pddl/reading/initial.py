"""The section `:init`: facts, values of functions, and timed initial literals."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from cope_gym.checks.errors import quote
from cope_gym.pddl.lifted import Literal, Symbol, Term
from cope_gym.pddl.reading.actions import changed_literal
from cope_gym.pddl.reading.formulas import number
from cope_gym.pddl.reading.syntax import Group, Node, Word, as_group, error, show
from cope_gym.pddl.reading.vocabulary import Vocabulary
from cope_gym.pddl.task import Floats, Ints


class Initial(NamedTuple):
    """The fields `initial`, `values` and `timed` of a `LiftedTask`."""

    atoms: dict[Symbol, Ints]
    values: dict[Symbol, Floats]
    timed: list[tuple[float, Literal]]


def read_initial(items: list[Node], words: Vocabulary, derived: set[Symbol]) -> Initial:
    # A fact that holds has the value 1 here, and one that is said not to has 0.
    given: dict[Symbol, dict[tuple[Term, ...], float]] = defaultdict(dict)
    timed = []
    pending = items[::-1]
    while pending:
        group = as_group(pending.pop(), "a fact in brackets")
        head = group.head
        if head == "and" or not group:
            pending += group[:0:-1]
        elif head == "=":
            _, left, right = as_group(group, "(= (function objects) number)", 3)
            value = number(right)
            if strangers := [w for w in left[1:] if _is_stranger(w, words)]:
                words.warn(group, f"ignored a value for the unknown object {quote(strangers[0])}")
                continue
            atom = words.function(left, {}, declare=True)
            if given[atom.symbol].setdefault(atom.terms, value) != value:
                raise error(group, f"{show(left)} has two values")
        elif head == "at" and len(group) == 3 and isinstance(group[2], Group):
            if (time := number(group[1])) < 0:
                raise error(group, "a timed literal cannot have a negative time")
            if group[2].head == "=":
                raise error(group, "timed initial fluents (at TIME (= ...)) are not supported")
            timed.append((time, changed_literal(group[2], words, {}, derived)))
        else:
            symbol, terms, negated = changed_literal(group, words, {}, derived)
            if given[symbol].setdefault(terms, not negated) == negated:
                raise error(group, f"{show(group)} contradicts an earlier fact")

    atoms, values = {}, {}
    for symbol in [*words.predicates.values(), *words.unnamed]:
        atoms[symbol] = _table(symbol, [terms for terms, holds in given[symbol].items() if holds])
    given[words.total_cost].setdefault((), 0.0)
    for symbol in words.functions.values():
        atoms[symbol] = _table(symbol, list(given[symbol]))
        values[symbol] = np.array(list(given[symbol].values()), np.float64)
    return Initial(atoms, values, sorted(timed, key=lambda pair: pair[0]))


def _is_stranger(item: object, words: Vocabulary) -> bool:
    """Return whether this word is not a declared object.

    That only earns a warning, since people often remove objects from a task but keep their costs.
    """
    return isinstance(item, Word) and item not in words.objects


def _table(symbol: Symbol, rows: list[tuple[Term, ...]]) -> Ints:
    return np.array(rows, np.int32).reshape(len(rows), symbol.arity)
