"""Derived predicates, and their strata (Thiébaux, Hoffmann and Nebel, 2005)."""

from cope_gym.checks.errors import CopeError
from cope_gym.pddl.lifted import Axiom, Literal, Symbol, conjoin, leaves
from cope_gym.pddl.reading.formulas import condition
from cope_gym.pddl.reading.syntax import Group, as_group, first_name
from cope_gym.pddl.reading.vocabulary import Vocabulary


def read_axioms(groups: list[Group], words: Vocabulary) -> list[Axiom]:
    heads = []
    # Heads are read before any body, since a body may use a derived predicate that is not declared.
    for group in groups:
        head = as_group(as_group(group, "(:derived (predicate) one condition)", 3)[1], "brackets")
        name = str(first_name(head, "a predicate and its variables"))
        variables, scope = words.variables(head[1:], {})
        symbol = words.predicates.setdefault((name, len(variables)), Symbol(name, len(variables)))
        # A variable that is repeated in the head becomes an equality in the body.
        same = [Literal(words.equality, (v, scope[v.name])) for v in variables]
        heads.append((Literal(symbol, variables), scope, [s for s in same if len(s.free) == 2]))
    return [
        Axiom(head, conjoin(*same, condition(group[2], words, scope)), group.place)
        for group, (head, scope, same) in zip(groups, heads, strict=True)
    ]


def stratify(axioms: list[Axiom]) -> dict[Symbol, int]:
    """Give each derived predicate the lowest stratum that its axioms allow.

    That is at least the stratum of each derived predicate in their bodies, and above that of each
    negated one. A cycle through a negation has no such strata, and is refused.
    """
    strata = {axiom.head.symbol: 0 for axiom in axioms}
    uses = [
        (axiom, leaf)
        for axiom in axioms
        for leaf in leaves(axiom.body)
        if isinstance(leaf, Literal) and leaf.symbol in strata
    ]
    settled = False
    while not settled:
        settled = True
        for axiom, used in uses:
            least = strata[used.symbol] + used.negated
            if least == len(strata):
                raise CopeError(
                    f"{axiom.place}: the derived predicate '{axiom.head.symbol.name}' rests on "
                    "one that depends on its own negation"
                )
            if strata[axiom.head.symbol] < least:
                strata[axiom.head.symbol], settled = least, False
    return strata
