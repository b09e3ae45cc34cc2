"""Small random PDDL tasks, in the clean form that `plain_pddl.py` reads."""

import itertools
import random

# The hierarchy has a root of its own, since VAL stumbles over the type `object`.
TYPES = {"thing": "object", "big": "thing", "small": "big", "other": "thing", "none": "other"}
ARITIES = {"p": 0, "q": 0, "r": 1, "s": 1, "t": 2, "fixed": 1, "link": 2}
CHANGING = "pqrrsstt"
# The digit is the stratum. A predicate negates only those of a lower one.
DERIVED = {"d0a": 1, "d0b": 2, "d1a": 0, "d1b": 1}


def random_task(seed, *, numbers=False, durative=False):
    """The texts of a domain and a task."""
    return Generator(seed, numbers, durative).texts()


def group(*words):
    return f"({' '.join(words)})"


def typed(pairs):
    return " ".join(f"{name} - {kind}" for name, kind in pairs)


class Generator(random.Random):
    def __init__(self, seed, numbers, durative):
        super().__init__(seed)
        self.derived = DERIVED if self.random() < 0.6 else {}
        self.numbers, self.durative = numbers, durative
        self.costs = not durative and self.random() < 0.3

    def texts(self):
        kinds = ["big", "small", "other", self.choice(["thing", "small"])]
        objects = list(zip(["k", "a", "a-b", "c"], kinds, strict=True))[: self.randint(3, 4)]
        names = [name for name, _ in objects]
        predicates = [
            group(name, *(f"?v{i} - thing" for i in range(arity)))
            for name, arity in (ARITIES | self.derived).items()
        ]
        axioms = [self.axiom(name) for name in self.derived for _ in range(self.randint(1, 2))]
        actions = [self.action(f"act{i}") for i in range(self.randint(2, 4))]
        domain = f"""(define (domain random)
            (:requirements :adl :derived-predicates :fluents :durative-actions :action-costs)
            (:types {typed(TYPES.items())})
            (:constants {typed(objects[:1])})
            (:predicates {" ".join(predicates)})
            (:functions (total-cost) (size ?x - thing) (level ?x - thing) (sum))
            {chr(10).join(axioms + actions)})"""
        initial = [
            group(name, *arguments)
            for name, arity in ARITIES.items()
            for arguments in itertools.product(names, repeat=arity)
            if self.random() < (0.5 if name in ("fixed", "link") else 0.25)
        ]
        terms = [f"({function} {name})" for function in ("size", "level") for name in names]
        initial += [f"(= {term} {self.randint(1, 3)})" for term in [*terms, "(sum)"]]
        goal = group("and", self.atom(self.choice(CHANGING), names), self.condition(names, 3))
        task = f"""(define (problem small) (:domain random)
            (:objects {typed(objects[1:])})
            (:init (= (total-cost) 0) {" ".join(initial)})
            (:goal {goal}))"""
        return domain, task

    def variables(self, count):
        """Their names are few, so that inner ones hide outer ones."""
        kinds = ["thing", "thing", "big", "big", "small", "other"] * 3 + ["none"]
        pairs = [(name, self.choice(kinds)) for name in self.sample(["?x", "?y", "?z"], count)]
        return [name for name, _ in pairs], typed(pairs)

    def atom(self, name, terms):
        return group(name, *self.choices(terms, k=(ARITIES | DERIVED)[name]))

    def condition(self, terms, depth, stratum="9", positive=True):
        kinds = ["and", "or", "not", "imply", "forall", "exists", "atom", "atom"]
        kind = self.choice(kinds) if depth else "atom"

        def part(terms=terms, positive=positive):
            return self.condition(terms, depth - 1, stratum, positive)

        if kind in ("and", "or"):
            return group(kind, *(part() for _ in range(self.choice([1, *[2, 2, 3] * 4]))))
        if kind in ("not", "imply"):
            return group(kind, part(positive=not positive), *[part()] * (kind == "imply"))
        if kind in ("forall", "exists"):
            names, declared = self.variables(self.randint(1, 2))
            return group(kind, group(declared), part(terms + names * 3))
        if self.random() < 0.1:
            return group("=", *self.choices(terms, k=2))
        if self.numbers and self.random() < 0.3:
            relation = self.choice(["<", "<=", "=", ">=", ">"])
            return group(relation, self.function(terms), self.expression(terms, 1))
        negated = self.random() < 0.3
        usable = [
            d for d in self.derived if d[1] < stratum or (d[1] == stratum and positive != negated)
        ]
        atom = self.atom(self.choice([*ARITIES, *usable]), terms)
        return group("not", atom) if negated else atom

    def function(self, terms):
        return self.choice(
            [f"(size {self.choice(terms)})", f"(level {self.choice(terms)})", "(sum)"]
        )

    def expression(self, terms, depth):
        if depth and self.random() < 0.4:
            return group(self.choice("+-*"), *(self.expression(terms, depth - 1) for _ in "ab"))
        return self.function(terms) if self.random() < 0.6 else self.choice(["0", "1", "2.5"])

    def effect(self, terms, depth):
        kind = self.choice(["and", "when", "forall", "atom", "atom"]) if depth else "atom"
        if kind == "and":  # The caller adds the brackets, since VAL reads no `and` inside another.
            return f"{self.effect(terms, depth - 1)} {self.effect(terms, depth - 1)}"
        if kind == "when":
            return group("when", self.condition(terms, 2), self.effect(terms, 0))
        if kind == "forall":
            names, declared = self.variables(1)
            return group(
                "forall", group(declared), group("and", self.effect(terms + names * 3, depth - 1))
            )
        if self.numbers and self.random() < 0.2:
            amount = self.choice([self.expression(terms, 2), *["?duration"] * self.durative])
            return group(
                self.choice(["increase", "decrease"]), f"(level {self.choice(terms)})", amount
            )
        atom = self.atom(self.choice(CHANGING), terms)
        return group("not", atom) if self.random() < 0.4 else atom

    def axiom(self, name):
        names, declared = self.variables(DERIVED[name])
        return group(
            ":derived", group(name, declared), self.condition(["k", *names * 3], 3, name[1])
        )

    def action(self, name):
        names, declared = self.variables(self.randint(0, 3))
        terms = ["k", *names * 3]
        effects = [self.effect(terms, 3) for _ in range(self.randint(1, 4))]
        if self.numbers and self.random() < 0.3:
            effects.append(group("assign", "(sum)", self.expression(terms, 1)))
        if self.durative and self.random() < 0.8:
            return self.durative_action(name, declared, terms, effects)
        effects = [each.replace("?duration", "2") for each in effects]
        if self.costs and self.random() < 0.8:
            amount = self.choice(["0", "2", f"(size {self.choice(terms)})"])
            effects.append(f"(increase (total-cost) {amount})")
        conditions = [self.condition(terms, self.randint(0, 3)) for _ in range(self.randint(0, 2))]
        return f"""(:action {name} :parameters ({declared})
            :precondition {group("and", *conditions)}
            :effect {group("and", *effects)})"""

    def durative_action(self, name, declared, terms, effects):
        moments = self.choices(["at start", "over all", "at end"], k=self.randint(0, 3))
        conditions = [
            group(moment, self.condition(terms, self.randint(0, 2))) for moment in moments
        ]
        effects = [
            group(self.choice(["at start", "at end"]), group("and", each)) for each in effects
        ]
        if self.random() < 0.5:
            first, last = sorted(self.choices(["at start", "at end"], k=2), reverse=True)
            when, then = group(first, self.condition(terms, 1)), group(last, self.effect(terms, 0))
            effects.append(group("when", when, then))
        return f"""(:durative-action {name} :parameters ({declared})
            :duration (= ?duration {self.expression(terms, 1)})
            :condition {group("and", *conditions)}
            :effect {group("and", *effects)})"""
