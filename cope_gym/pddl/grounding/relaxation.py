"""The task without delete effects, as rules of Datalog (Helmert, 2009).

The rules may derive too much, since each condition is later tested exactly. They must not derive
too little. So they take universal quantifiers and negated changing atoms to hold.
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

# A disjunction is relaxed over all its variables if none of its options can give more atoms.
_MOST_ATOMS = 100_000


class Rule(NamedTuple):
    """Each variable ranges over its type. Only static atoms are negated."""

    heads: list[Literal]
    body: list[Literal]
    place: str


class Relaxation:
    """A function counts as a predicate, which holds of the arguments that have a value."""

    def __init__(self, task: LiftedTask) -> None:
        self._task = task
        self._stand_ins: dict[Formula, list[Literal]] = {}
        self.needs: dict[Action, list[Literal]] = {}  # What holds for each of its instances.
        self.rules = [Rule([literal for _, literal in task.timed if not literal.negated], [], "")]
        for axiom in task.axioms:
            self._place = axiom.place
            self.rules += [Rule([axiom.head], body, axiom.place) for body in self._ways(axiom.body)]
        for action in task.actions:
            self._place = action.place
            self._add_action(action)

    def necessary(self, formula: Formula) -> list[Literal]:
        """Literals that are possible wherever the formula is.

        Once the rules are made, they gain no more. So a disjunction that is new adds nothing.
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
            # What the start brings about may be what makes the later conditions hold.
            first = first + [literal for literal in later if self._is_static(literal)]
        self._add_effects(action.start, first)

    def _add_effects(self, snap: Snap, body: list[Literal]) -> None:
        for effect in snap.effects:
            heads = [literal for literal in effect.literals if not literal.negated]
            heads += [update.target for update in effect.updates]
            self.rules.append(Rule(heads, body + self._relax(effect.condition), self._place))

    def _relax(self, formula: Formula) -> list[Literal]:
        """As `necessary`, after giving each disjunction a new predicate that stands in for it."""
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
        if isinstance(formula, Or | Exists):
            return [way for part in formula.parts for way in self._ways(part)]
        return [self._relax(formula)]

    def _affordable(self, variables: Variables, ways: list[list[Literal]]) -> Variables:
        """Those of the variables over which a stand-in is sure to stay small."""
        if all(self._most_atoms(variables, way) <= _MOST_ATOMS for way in ways):
            return variables
        for way in ways:
            covered = [tuple(v for v in variables if v in a.terms) for a in way if not a.negated]
            variables = max(covered, key=len, default=())
        return variables

    def _most_atoms(self, variables: Variables, way: list[Literal]) -> int:
        """An upper bound, from the sizes of the static predicates and of the types."""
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
