"""Reads instant and durative actions, with their effects."""

from collections.abc import Iterator
from dataclasses import dataclass

from cope_gym.pddl.lifted import (
    TRUE,
    Action,
    Effect,
    Expression,
    Forall,
    Formula,
    Literal,
    Snap,
    Symbol,
    Update,
    Variables,
    conjoin,
)
from cope_gym.pddl.reading.formulas import condition, expression, moment
from cope_gym.pddl.reading.syntax import (
    Group,
    Node,
    as_group,
    as_name,
    error,
    expected,
    not_known,
)
from cope_gym.pddl.reading.vocabulary import Scope, Vocabulary
from cope_gym.pddl.task import Code

_KEYWORDS = {
    ":action": (":parameters", ":precondition", ":effect"),
    ":durative-action": (":parameters", ":duration", ":condition", ":effect"),
}
_UPDATES = ("assign", "increase", "decrease", "scale-up", "scale-down")


def read_action(group: Group, words: Vocabulary, derived: set[Symbol]) -> Action:
    """Read an `:action` or a `:durative-action`. No effect may set a predicate in `derived`."""
    if len(group) < 2:
        raise error(group, "the action has no name")
    name = as_name(group[1], "the action's name")
    fields = _fields(group)
    parameters, scope = words.variables(fields.get(":parameters", []), {})
    action = Action(str(name), group.place, parameters, Snap())
    reader = _Reader(action, words, derived)
    if group.head == ":action":
        action.start.condition = condition(fields.get(":precondition", Group()), words, scope)
        reader.effect(fields.get(":effect", Group()), scope, action.start, action.start.effects[0])
        return action
    reader.duration(fields.get(":duration", Group()), scope)
    if not (action.shortest or action.longest):
        raise error(group, "the durative action has no :duration")
    timed = reader.timed_conditions(fields.get(":condition", Group()), scope)
    action.start.condition, action.invariant = timed["at start"], timed["over all"]
    action.end = end = Snap(timed["at end"])
    reader.timed_effect(fields.get(":effect", Group()), scope, end, (), TRUE, TRUE)
    return action


def _fields(group: Group) -> dict[str, Group]:
    """Return what follows each keyword of an action, such as `:parameters`."""
    fields: dict[str, Group] = {}
    rest = iter(group[2:])
    for keyword in rest:
        if isinstance(keyword, Group):
            raise expected(keyword, f"one of {', '.join(_KEYWORDS[group.head])}")
        if keyword not in _KEYWORDS[group.head]:
            raise not_known(keyword, "keyword", _KEYWORDS[group.head])
        if keyword in fields:
            raise error(keyword, f"the action has {keyword} twice")
        if (value := next(rest, None)) is None:
            raise error(keyword, f"nothing follows {keyword}")
        fields[keyword] = as_group(value, f"brackets after {keyword}")
    return fields


def _conjuncts(node: Node, wanted: str) -> Iterator[Group]:
    """Yield the parts of nested `and`s. `wanted` describes a part, for error messages."""
    group = as_group(node, wanted)
    if group.head == "and":
        for part in group[1:]:
            yield from _conjuncts(part, wanted)
    elif group:
        yield group


@dataclass
class _Reader:
    """Reads the effects, timed conditions and duration of one action, and stores them in it."""

    action: Action
    words: Vocabulary
    derived: set[Symbol]

    def effect(self, node: Node, scope: Scope, snap: Snap, into: Effect) -> None:
        """Read an effect of `snap`. `into` has the enclosing `forall` variables and conditions."""
        for group in _conjuncts(node, "an effect in brackets"):
            if group.head == "forall":
                variables, inner = self.words.quantified(group, scope)
                each = snap.effect(into.variables + variables, into.condition)
                self.effect(group[2], inner, snap, each)
            elif group.head == "when":
                _, when, then = as_group(group, "(when condition effect)", 3)
                both = conjoin(into.condition, condition(when, self.words, scope))
                self.effect(then, scope, snap, snap.effect(into.variables, both))
            elif group.head in _UPDATES and not self._is_atom(group):
                self._update(group, scope, into)
            else:
                into.literals.append(changed_literal(group, self.words, scope, self.derived))

    def timed_effect(
        self,
        node: Node,
        scope: Scope,
        end: Snap,
        variables: Variables,
        first: Formula,
        last: Formula,
    ) -> None:
        """Read an effect of a durative action into its start, or into `end`.

        `variables` are those of the enclosing `forall`s. `first` and `last` are the conditions that
        the enclosing `when`s put on the start and on the end.
        """
        start = self.action.start
        for group in _conjuncts(node, "an effect in brackets"):
            if group.head == "forall":
                more, inner = self.words.quantified(group, scope)
                self.timed_effect(group[2], inner, end, variables + more, first, last)
            elif group.head == "when":
                _, when, then = as_group(group, "(when condition effect)", 3)
                timed = self.timed_conditions(when, scope)
                if timed["over all"] is not TRUE:
                    raise error(when, "'over all' inside 'when' is not supported")
                both = conjoin(first, timed["at start"]), conjoin(last, timed["at end"])
                self.timed_effect(then, scope, end, variables, *both)
            elif moment(group) == "at start":
                if last is not TRUE:
                    raise error(group, "an effect at the start depends on a condition at the end")
                self.effect(group[2], scope, start, start.effect(variables, first))
            elif moment(group) == "at end":
                remembered = TRUE if first is TRUE else self._remember(end, variables, first)
                self.effect(group[2], scope, end, end.effect(variables, conjoin(remembered, last)))
            else:
                # If the effect is continuous, reading its value raises a clearer error, about `#t`.
                if group.head in _UPDATES and len(group) == 3:
                    expression(group[2], self.words, scope, durative=True)
                raise expected(group, "(at start effect) or (at end effect)")

    def timed_conditions(self, node: Node, scope: Scope) -> dict[str, Formula]:
        timed: dict[str, Formula] = dict.fromkeys(("at start", "over all", "at end"), TRUE)
        for group in _conjuncts(node, "a condition in brackets"):
            if group.head == "forall":
                variables, inner = self.words.quantified(group, scope)
                for time, body in self.timed_conditions(group[2], inner).items():
                    if body is not TRUE:
                        timed[time] = conjoin(timed[time], Forall((body,), variables))
            elif time := moment(group):
                timed[time] = conjoin(timed[time], condition(group[2], self.words, scope))
            else:
                raise expected(group, "(at start ...), (over all ...) or (at end ...)")
        return timed

    def duration(self, node: Node, scope: Scope) -> None:
        action = self.action
        for group in _conjuncts(node, "a duration in brackets"):
            bound = group[2] if moment(group) == "at start" else group
            wanted = "(= ?duration value), or the same with <= or >="
            relation, variable, value = as_group(bound, wanted, 3)
            if relation not in ("=", "<=", ">=") or variable != "?duration":
                raise expected(bound, wanted)
            if (action.shortest and relation != "<=") or (action.longest and relation != ">="):
                raise error(group, "two bounds on the same side of a duration are not supported")
            limit = expression(value, self.words, scope)
            action.shortest = action.shortest if relation == "<=" else limit
            action.longest = action.longest if relation == ">=" else limit

    def _remember(self, end: Snap, variables: Variables, first: Formula) -> Literal:
        """Return a new fact that holds while the action runs, if `first` held at its start.

        It lets an effect at the end depend on a condition at the start.
        """
        terms = self.action.parameters + variables
        memory = Literal(Symbol("", len(terms)), terms)
        self.words.unnamed.append(memory.symbol)
        self.action.start.effect(variables, first).literals.append(memory)
        end.effect(variables, TRUE).literals.append(memory._replace(negated=True))
        return memory

    def _is_atom(self, group: Group) -> bool:
        """Tell an atom from a numeric effect, since a predicate may be named `assign`."""
        declared = (group.head, len(group) - 1) in self.words.predicates
        return declared and not any(isinstance(item, Group) for item in group)

    def _update(self, group: Group, scope: Scope, into: Effect) -> None:
        """Read a numeric effect. An instant action's increase of `total-cost` is also its cost."""
        action, words = self.action, self.words
        kind, left, right = as_group(group, f"({group.head} function value)", 3)
        target = words.function(left, scope)
        is_cost = kind == "increase" and target.symbol is words.total_cost and action.end is None
        value = expression(right, words, scope, durative=action.end is not None, declare=is_cost)
        if is_cost:
            if into is not action.start.effects[0]:
                raise error(group, "costs inside 'when' or 'forall' are not supported")
            action.cost = (*action.cost, *value, Code.ADD) if action.cost else value
        values: dict[str, Expression] = {
            "decrease": (0.0, *value, Code.SUBTRACT),
            "scale-up": (target, *value, Code.MULTIPLY),
            "scale-down": (target, *value, Code.DIVIDE),
        }
        additive = kind in ("increase", "decrease")
        into.updates.append(Update(target, additive, values.get(group.head, value)))


def changed_literal(node: Node, words: Vocabulary, scope: Scope, derived: set[Symbol]) -> Literal:
    """Read a literal that an effect or the initial state sets, which must not be derived."""
    negated = isinstance(node, Group) and node.head == "not"
    atom = as_group(node, "(not one fact)", 2)[1] if negated else node
    if isinstance(atom, Group) and atom.head in ("and", "or", "not", "imply", "exists", "="):
        raise expected(atom, "a single fact")
    literal = words.atom(atom, scope, negated)
    if literal.symbol in derived:
        raise error(node, f"'{literal.symbol.name}' is a derived predicate, so it cannot be set")
    return literal
