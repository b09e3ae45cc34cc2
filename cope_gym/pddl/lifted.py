"""A lifted PDDL task, which reading produces and grounding consumes.

Objects are numbered in order of name. Conditions are in negation normal form. Types and equality
are ordinary static predicates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from cope_gym.pddl.task import Code, Floats, Ints, Relation


@dataclass(eq=False, slots=True)
class Symbol:
    """A predicate, a type or a function. One that the files do not name has the name ""."""

    name: str
    arity: int


@dataclass(eq=False, slots=True)
class Variable:
    """A typed variable. It is compared by identity, so two with the same name never clash."""

    name: str
    type: Symbol


# An integer term is the number of an object.
Term = Variable | int
Variables = tuple[Variable, ...]


class Literal(NamedTuple):
    """An atom or its negation. If the symbol is a function, this stands for its value."""

    symbol: Symbol
    terms: tuple[Term, ...]
    negated: bool = False

    @property
    def free(self) -> Variables:
        """The distinct variables among the terms, in order."""
        return tuple({term: None for term in self.terms if isinstance(term, Variable)})


Expression = tuple[float | Literal | Code, ...]  # In postfix order.


def functions_in(expression: Expression) -> list[Literal]:
    return [each for each in expression if isinstance(each, Literal)]


@dataclass(eq=False)
class Comparison:
    """The numeric condition that `expression` stands in `relation` to zero."""

    relation: Relation
    expression: Expression

    @cached_property
    def free(self) -> Variables:
        return tuple({v: None for each in functions_in(self.expression) for v in each.free})


@dataclass(eq=False)
class Compound:
    """A formula with parts. Only a quantifier has `variables`, and it has just one part."""

    parts: tuple["Formula", ...]
    variables: Variables = ()

    @cached_property
    def free(self) -> Variables:
        return tuple({v: None for part in self.parts for v in part.free if v not in self.variables})


class And(Compound):
    pass


class Or(Compound):
    pass


class Forall(Compound):
    pass


class Exists(Compound):
    pass


Formula = Literal | Comparison | Compound
TRUE = And(())


def conjuncts(formula: Formula) -> tuple[Formula, ...]:
    return formula.parts if isinstance(formula, And) else (formula,)


def conjoin(*formulas: Formula) -> And:
    """Return the flattened conjunction. An empty one is `TRUE` itself, so `is` can test for it."""
    parts = tuple(part for formula in formulas for part in conjuncts(formula))
    return And(parts) if parts else TRUE


def leaves(formula: Formula) -> Iterator[Literal | Comparison]:
    pending = [formula]
    while pending:
        if isinstance(part := pending.pop(), Compound):
            pending += part.parts
        else:
            yield part


class Update(NamedTuple):
    """A numeric effect, which adds `expression` to `target` if `additive`, and else assigns it."""

    target: Literal
    additive: bool
    expression: Expression


@dataclass(eq=False)
class Effect:
    """What happens for each value of `variables` for which `condition` holds."""

    variables: Variables
    condition: Formula
    literals: list[Literal] = field(default_factory=list)
    updates: list[Update] = field(default_factory=list)


@dataclass(eq=False)
class Snap:
    """A snap action: an instant action, or the start or the end of a durative action.

    Its first effect is the unconditional one.
    """

    condition: Formula = TRUE
    effects: list[Effect] = field(default_factory=lambda: [Effect((), TRUE)])

    def effect(self, variables: Variables, condition: Formula) -> Effect:
        """Return the effect for these variables and this condition, adding one if need be."""
        if not variables and condition is TRUE:
            return self.effects[0]
        self.effects.append(Effect(variables, condition))
        return self.effects[-1]


@dataclass(eq=False)
class Action:
    name: str
    place: str  # The file and the line, for messages.
    parameters: Variables
    start: Snap
    end: Snap | None = None  # None for an instant action.
    invariant: Formula = TRUE
    shortest: Expression = ()  # The bounds of the duration. A missing one is empty.
    longest: Expression = ()
    cost: Expression = ()

    @property
    def snaps(self) -> list[Snap]:
        return [self.start] if self.end is None else [self.start, self.end]


class Axiom(NamedTuple):
    head: Literal  # Its terms are distinct variables.
    body: Formula
    place: str


@dataclass(eq=False)
class LiftedTask:
    objects: list[str]
    predicates: list[Symbol]  # Without types and equality.
    # [atoms, arity] The arguments for which a predicate holds, or a function has a value,
    # initially.
    initial: dict[Symbol, Ints]
    values: dict[Symbol, Floats]  # [atoms] Each function's values, in the order of `initial`.
    timed: list[tuple[float, Literal]]
    goal: Formula
    goal_place: str
    actions: list[Action]
    axioms: list[Axiom]
    strata: dict[Symbol, int]  # The stratum of each derived predicate.
    warnings: list[str]

    @cached_property
    def changing(self) -> set[Symbol]:
        """The predicates and functions that are not the same in every state."""
        effects = [e for action in self.actions for snap in action.snaps for e in snap.effects]
        return {
            *(literal.symbol for effect in effects for literal in effect.literals),
            *(update.target.symbol for effect in effects for update in effect.updates),
            *(literal.symbol for _, literal in self.timed),
            *self.strata,
        }
