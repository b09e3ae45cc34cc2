"""What PDDL means, by direct interpretation of clean files. This shares no code with the product.

A state is a frozenset of facts, such as ("on", "a", "b"), and of (function term, value) pairs.
A durative action is taken in one step: its start, its invariant, and its end.
"""

import itertools
import math
import operator

ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
RELATIONS = {"<": operator.lt, "<=": operator.le, ">=": operator.ge, ">": operator.gt}
UPDATES = {"assign": lambda _, new: new, "increase": operator.add, "decrease": operator.sub}


def parse(text):
    stack = [[]]
    for token in text.replace("(", " ( ").replace(")", " ) ").split():
        if token == "(":
            stack.append([])
        else:
            item = tuple(stack.pop()) if token == ")" else token
            stack[-1].append(item)
    return stack[0][0]


def typed(items):
    """Every name has its own type here: `a - t b - u`."""
    return list(zip(items[::3], items[2::3], strict=True))


def text(atom):
    return f"({' '.join(atom)})"


class Plain:
    def __init__(self, domain, task):
        sections = [*parse(domain)[2:], *parse(task)[2:]]

        def items(*names):
            return [item for each in sections if each[0] in names for item in each[1:]]

        self.parents = dict(typed(items(":types")))
        self.objects = dict(typed(items(":constants", ":objects")))
        self.actions = {
            each[1]: dict(zip(each[2::2], each[3::2], strict=True))
            for each in sections
            if each[0] in (":action", ":durative-action")
        }
        self.axioms = [each[1:] for each in sections if each[0] == ":derived"]
        (self.goal,) = items(":goal")
        self.has_costs = "(increase (total-cost)" in domain
        self.start = frozenset(
            (each[1], float(each[2])) if each[0] == "=" else each
            for each in items(":init")
            if each[1:2] != (("total-cost",),)
        )

    def steps(self, state):
        """{action: (state, cost or duration)}"""
        world, steps = self.world(state), {}
        for name, action in self.actions.items():
            for env in self.bindings(action[":parameters"], {}):
                take = self.durative if ":duration" in action else self.instant
                if step := take(action, env, state, world):
                    steps[text([name, *env.values()])] = step
        return steps

    def is_goal(self, state):
        return self.holds(self.goal, self.world(state), {})

    def facts(self, state):
        return {text(atom) for atom, value in self.world(state).items() if value is True}

    def world(self, state):
        """Every atom that holds and every value. The digit in a derived name is its stratum."""
        world = dict(each if isinstance(each[0], tuple) else (each, True) for each in state)
        for stratum in sorted({head[0][1] for head, _ in self.axioms}):
            size = None
            while size != len(world):
                size = len(world)
                for head, body in self.axioms:
                    for env in self.bindings(head[1:], {}) if head[0][1] == stratum else ():
                        if self.holds(body, world, env):
                            world[head[0], *env.values()] = True
        return world

    def instant(self, action, env, state, world):
        if not self.holds(action[":precondition"], world, env):
            return None
        changes = list(self.changes(action[":effect"], env, {None: world}, None))
        cost = sum(value for _, term, value in changes if term == ("total-cost",))
        after = self.apply(state, [each for each in changes if each[1] != ("total-cost",)])
        return after, cost if self.has_costs else 1

    def durative(self, action, env, state, world):
        duration = self.value(action[":duration"][2], world, env)
        env, worlds = env | {"?duration": duration}, {"start": world}
        for moment in ("start", "all", "end"):
            conditions = [each[2] for each in action[":condition"][1:] if each[1] == moment]
            if not all(self.holds(each, world, env) for each in conditions):
                return None
            worlds[moment] = world
            state = self.apply(state, self.changes(action[":effect"], env, worlds, moment))
            world = self.world(state)
        return state, duration

    def changes(self, effect, env, worlds, moment, timed=False):
        kind, *rest = effect
        if kind == "and":
            for part in rest:
                yield from self.changes(part, env, worlds, moment, timed)
        elif kind == "forall":
            for inner in self.bindings(rest[0], env):
                yield from self.changes(rest[1], inner, worlds, moment, timed)
        elif kind == "when":
            when, condition = (moment, rest[0]) if timed or not moment else rest[0][1:]
            if when in worlds and self.holds(condition, worlds[when], env):
                yield from self.changes(rest[1], env, worlds, moment, timed)
        elif kind == "at":
            if rest[0] == moment:
                yield from self.changes(rest[1], env, worlds, moment, True)
        elif kind in UPDATES:
            yield kind, self.atom(rest[0], env), self.value(rest[1], worlds[moment], env)
        else:
            yield kind == "not", self.atom(rest[0] if kind == "not" else effect, env), None

    def apply(self, state, changes):
        changes = list(changes)
        values = dict(each for each in state if isinstance(each[0], tuple))
        facts = state - set(values.items()) - {atom for kind, atom, _ in changes if kind is True}
        for kind, term, value in changes:
            if kind in UPDATES:
                values[term] = UPDATES[kind](values[term], value)
        return facts | {atom for kind, atom, _ in changes if kind is False} | set(values.items())

    def holds(self, formula, world, env):
        kind, *rest = formula
        if kind in ("and", "or"):
            return (all if kind == "and" else any)(self.holds(f, world, env) for f in rest)
        if kind in ("forall", "exists"):
            truths = (self.holds(rest[1], world, inner) for inner in self.bindings(rest[0], env))
            return (all if kind == "forall" else any)(truths)
        if kind == "not":
            return not self.holds(rest[0], world, env)
        if kind == "imply":
            return not self.holds(rest[0], world, env) or self.holds(rest[1], world, env)
        if kind == "=" and isinstance(rest[0], str):
            return len({env.get(term, term) for term in rest}) == 1
        if kind in RELATIONS or kind == "=":
            return RELATIONS.get(kind, operator.eq)(*(self.value(e, world, env) for e in rest))
        return self.atom(formula, env) in world

    def value(self, expression, world, env):
        if isinstance(expression, str):
            return float(env.get(expression, expression))
        if expression[0] in ARITHMETIC:
            return ARITHMETIC[expression[0]](*(self.value(e, world, env) for e in expression[1:]))
        return world[self.atom(expression, env)]

    def atom(self, formula, env):
        return tuple(env.get(word, word) for word in formula)

    def bindings(self, variables, env):
        names = [name for name, _ in typed(variables)]
        for objects in itertools.product(*(self.members(kind) for _, kind in typed(variables))):
            yield env | dict(zip(names, objects, strict=True))

    def members(self, kind):
        return [name for name, own in self.objects.items() if self.is_a(own, kind)]

    def is_a(self, own, kind):
        return own == kind or (own in self.parents and self.is_a(self.parents[own], kind))


def cheapest(start, steps, is_goal, limit):
    """The cost of the cheapest plan, or None if more than `limit` states are reachable."""
    costs, edges = {start: 0}, []
    for state in (states := [start]):
        for after, cost in steps(state).values():
            edges.append((state, after, cost))
            if after not in costs:
                costs[after] = math.inf
                states.append(after)
        if len(states) > limit:
            return None
    while better := [(b, costs[a] + c) for a, b, c in edges if costs[a] + c < costs[b]]:
        costs |= sorted(better, key=lambda each: -each[1])
    return min((cost for state, cost in costs.items() if is_goal(state)), default=math.inf)
