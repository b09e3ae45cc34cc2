"""The delete relaxation of a lifted task, as Datalog rules (Helmert, 2009).

The rules may derive too much, since each condition is later tested exactly, but they must not
derive too little. So they assume that universal conditions hold, and so do the negations of atoms
that can change.
"""

from math import prod
from typing import NamedTuple

from cope_gym.pddl.lifted import (
    Action,
    Comparison,
    Exists,
    Formula,
    LiftedTask,
    Literal,
    Or,
    Snap,
    Symbol,
    Variables,
    conjuncts,
    functions_in,
)

# The auxiliary predicate for a disjunction keeps all its variables only if no disjunct can derive
# more atoms than this.
_MOST_ATOMS = 100_000


class Rule(NamedTuple):
    """A Datalog rule whose variables range over their types. Only static atoms are negated."""

    heads: list[Literal]
    body: list[Literal]
    place: str


class Relaxation:
    """Builds the `rules` of a task.

    A function counts as a predicate, which holds of the arguments that have a value.
    """

    def __init__(self, task: LiftedTask) -> None:
        self._task = task
        self._stand_ins: dict[Formula, list[Literal]] = {}
        self.needs: dict[Action, list[Literal]] = {}  # The relaxed conditions of each action.
        self.rules = [Rule([literal for _, literal in task.timed if not literal.negated], [], "")]
        for axiom in task.axioms:
            self._place = axiom.place
            self.rules += [Rule([axiom.head], body, axiom.place) for body in self._ways(axiom.body)]
        for action in task.actions:
            self._place = action.place
            self._add_action(action)

    def necessary(self, formula: Formula) -> list[Literal]:
        """Return literals that are reachable under every binding for which the formula can hold.

        A disjunction contributes its auxiliary atom if `_relax` has made one, and else nothing.
        """
        found: list[Literal] = []
        for part in conjuncts(formula):
            if isinstance(part, Literal):
                if not part.negated or self._is_static(part):
                    found.append(part)
            elif isinstance(part, Comparison):
                found += functions_in(part.expression)
            else:
                found += self._stand_ins.get(part, [])
        return found

    def _add_action(self, action: Action) -> None:
        first = self._relax(action.start.condition) + _amounts(action.start, bool(action.cost))
        first += functions_in(action.shortest + action.longest)
        self.needs[action] = first
        if action.end is not None:
            later = self._relax(action.invariant) + self._relax(action.end.condition)
            later += _amounts(action.end, False)
            self.needs[action] = first + later
            self._add_effects(action.end, first + later)
            # The start's effects may be what makes the later conditions hold, so they must wait
            # only for the static ones.
            first = first + [literal for literal in later if self._is_static(literal)]
        self._add_effects(action.start, first)

    def _add_effects(self, snap: Snap, body: list[Literal]) -> None:
        for effect in snap.effects:
            heads = [literal for literal in effect.literals if not literal.negated]
            heads += [update.target for update in effect.updates]
            self.rules.append(Rule(heads, body + self._relax(effect.condition), self._place))

    def _relax(self, formula: Formula) -> list[Literal]:
        """Give each disjunction an auxiliary predicate with its rules, and return `necessary`."""
        for part in conjuncts(formula):
            if isinstance(part, Or | Exists) and part not in self._stand_ins:
                self._stand_ins[part] = []
                if (ways := self._ways(part)) and all(ways):
                    variables = self._affordable(part.free, ways)
                    head = Literal(Symbol("", len(variables)), variables)
                    self.rules += [Rule([head], body, self._place) for body in ways]
                    self._stand_ins[part] = [head]
        return self.necessary(formula)

    def _ways(self, formula: Formula) -> list[list[Literal]]:
        """Return the relaxed body of each disjunct."""
        if isinstance(formula, Or | Exists):
            return [way for part in formula.parts for way in self._ways(part)]
        return [self._relax(formula)]

    def _affordable(self, variables: Variables, ways: list[list[Literal]]) -> Variables:
        """Choose the variables of a disjunction's auxiliary predicate, so that it stays small.

        If all of them might give too many atoms, keep only some that one atom of each disjunct
        covers.
        """
        if all(self._most_atoms(variables, way) <= _MOST_ATOMS for way in ways):
            return variables
        for way in ways:
            covered = [tuple(v for v in variables if v in a.terms) for a in way if not a.negated]
            variables = max(covered, key=len, default=())
        return variables

    def _most_atoms(self, variables: Variables, way: list[Literal]) -> int:
        """Bound the atoms that a disjunct derives, by the sizes of static predicates and types."""
        tables, bound = self._task.initial, 1
        sizes = {v: len(tables[v.type]) for v in variables}
        for atom in way:
            if not atom.negated and self._is_static(atom):
                combinations = prod(sizes.pop(v, 1) for v in atom.free)
                bound *= min(combinations, len(tables[atom.symbol]))
        return bound * prod(sizes.values())

    def _is_static(self, literal: Literal) -> bool:
        return literal.symbol in self._task.initial and literal.symbol not in self._task.changing


def _amounts(snap: Snap, has_cost: bool) -> list[Literal]:
    """The values that the unconditional updates need. A missing cost is reported elsewhere."""
    return [
        needed
        for target, additive, expression in snap.effects[0].updates
        if not (has_cost and target.symbol.name == "total-cost")
        for needed in functions_in(expression) + [target] * additive
    ]
