"""Random maps for the made-up planning tasks."""

from itertools import combinations, product
from random import Random
from typing import Any

Map = dict[Any, list[Any]]  # The neighbours of each place.
WAYS = (0, 1), (1, 0), (0, -1), (-1, 0)


def grid(draw: Random, low: int, high: int) -> Map:
    cells = list(product(range(draw.randint(low, high)), range(draw.randint(low, high))))
    return {(x, y): [c for i, j in WAYS if (c := (x + i, y + j)) in cells] for x, y in cells}


def roads(draw: Random, size: int, extra: int) -> Map:
    """A tree with up to `extra` more roads."""
    pairs = [(draw.randrange(max(0, b - 3), b), b) for b in range(1, size)]
    pairs += draw.sample(list(combinations(range(size), 2)), extra)
    return {a: [b for b in range(size) if (a, b) in pairs or (b, a) in pairs] for a in range(size)}


def edges(near: Map) -> list[tuple[Any, Any]]:
    return [(a, b) for a in near for b in near[a]]


def trail(draw: Random, near: Map, steps: int, visits: int = 1) -> list[Any]:
    """A walk from the first place that is nowhere more than `visits` times. It may end early."""
    path = [next(iter(near))]
    while len(path) <= steps and (free := [b for b in near[path[-1]] if path.count(b) < visits]):
        path.append(min(free, key=lambda b: path.count(b) + draw.random()))
    return path
