"""Formulas of three kinds, which suit different solvers. `size` scales their variables."""

import random
from itertools import product

Clauses = list[list[int]]


def parity(source: random.Random, size: float) -> Clauses:
    """The same bits add up to even in one order, and to odd in another, which cannot be."""
    bits = free = max(int(source.randint(24, 32) * size), 3)
    clauses = []
    for sign in (1, -1):
        total, *others = source.sample(range(1, bits + 1), bits)
        for bit in others:
            free += 1
            for a, b in product((1, -1), repeat=2):
                clauses.append([a * total, b * bit, -a * b * free])
            total = free
        clauses.append([sign * total])
    return clauses


def colouring(source: random.Random, size: float) -> Clauses:
    """Five colours for a random graph that has slightly too many edges, as a rule."""
    count = max(int(source.randint(60, 75) * size), 2)
    nodes = [range(5 * node + 1, 5 * node + 6) for node in range(count)]
    edges = (source.sample(nodes, 2) for _ in range(int(7.4 * count)))
    apart = [[-a, -b] for one, other in edges for a, b in zip(one, other, strict=True)]
    return [*map(list, nodes), *apart]


def three_sat(source: random.Random, size: float) -> Clauses:
    """Random clauses, few enough that local search can satisfy them all."""
    variables = range(1, max(int(source.randint(600, 1200) * size), 3) + 1)
    chosen = (source.sample(variables, 3) for _ in range(int(3.8 * len(variables))))
    return [[source.choice([-v, v]) for v in clause] for clause in chosen]


def dimacs(seed: str, size: float) -> str:
    source = random.Random(seed)
    clauses = source.choice([parity, colouring, three_sat])(source, size)
    variables = max(abs(literal) for clause in clauses for literal in clause)
    lines = (" ".join(map(str, [*clause, 0])) for clause in clauses)
    return "\n".join([f"p cnf {variables} {len(clauses)}", *lines, ""])
