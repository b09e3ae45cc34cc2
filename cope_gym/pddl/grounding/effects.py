"""Grounds the add, delete and numeric effects of all operators."""

import numpy as np

from cope_gym.pddl import arrays
from cope_gym.pddl.arrays import Indices, Pairs, joined, lengths, pair, starts
from cope_gym.pddl.grounding.atoms import Bindings
from cope_gym.pddl.grounding.conditions import Conditions
from cope_gym.pddl.lifted import TRUE, Effect, Symbol
from cope_gym.pddl.task import Effects, Ints, Rows, Updates


class EffectCollector:
    """Takes the effects schema by schema, and then sorts them by operator."""

    def __init__(self, grounder: Conditions, state_functions: list[Symbol]) -> None:
        self._grounder, self._functions = grounder, set(state_functions)
        self._plain: list[Pairs] = []  # An operator and a literal, without a condition.
        self._conditional: list[tuple[Indices, Ints, Rows]] = []  # Operator, literal, condition.
        self._updates: list[tuple[Indices, Ints, Indices, Indices, Rows]] = []  # As in `Updates`.

    def add(self, effect: Effect, bindings: Bindings, first_operator: int) -> None:
        """Ground one effect of a schema. Row `i` of `bindings` is operator `first_operator + i`."""
        grounder, atoms = self._grounder, self._grounder.atoms
        updates = [each for each in effect.updates if each.target.symbol in self._functions]
        if not (bindings.size and (effect.literals or updates)):
            return
        if effect.variables or effect.condition is not TRUE:
            origin, bindings, when = grounder.instances(
                effect.variables, effect.condition, bindings
            )
        else:
            origin, when = np.arange(bindings.size), arrays.empty_rows(bindings.size)
        operators = origin + first_operator

        codes = atoms.look_up(effect.literals, bindings)
        real = codes >= 0  # To delete a fact that is never reached does nothing.
        rows, literals = real.nonzero()[0], codes[real]
        if len(when.items):
            conditional = lengths(when.start)[rows] > 0
            chosen = rows[conditional]
            self._conditional.append(
                (operators[chosen], literals[conditional], arrays.take(when, chosen))
            )
            rows, literals = rows[~conditional], literals[~conditional]
        self._plain.append(pair(operators[rows], literals))

        for target, additive, expression in updates:
            variables = atoms.look_up([target], bindings)[:, 0]
            values = grounder.numbers.add(grounder.numbers.fold(expression, bindings))
            self._updates.append(
                (operators, variables, np.full(len(values), additive), values, when)
            )

    def effects(self, operators: int) -> Effects:
        plain = arrays.distinct(joined(self._plain, np.int64))
        # If an operator adds and deletes a fact, the add wins. Sorting has put the delete just
        # after it.
        overruled = plain[1:] ^ plain[:-1] == 1
        if overruled.any():
            plain = plain[np.append(True, ~overruled)]
        if not self._conditional:
            return Effects(*arrays.from_pairs(plain, operators), arrays.empty_rows(len(plain)))
        owner, literal, conditions = zip(*self._conditional, strict=True)
        start, order = _by_operator(joined([plain >> 32, *owner]), operators)
        return Effects(
            start,
            joined([plain.astype(np.int32), *literal])[order],
            arrays.take(arrays.stack([arrays.empty_rows(len(plain)), *conditions]), order),
        )

    def updates(self, operators: int) -> Updates:
        columns = list(zip(*self._updates, strict=True)) or [()] * len(Updates._fields)
        owner, variable, additive, expression, conditions = columns
        start, order = _by_operator(joined(owner), operators)
        return Updates(
            start,
            joined(variable)[order],
            joined(additive, np.bool_)[order],
            joined(expression)[order],
            arrays.take(arrays.stack(conditions), order),
        )


def _by_operator(owner: Ints, operators: int) -> tuple[Ints, Indices]:
    """Return the offsets [operators + 1] and the permutation that group items by their operator."""
    return starts(np.bincount(owner, minlength=operators)), owner.argsort(kind="stable")
