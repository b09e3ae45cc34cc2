"""Generates random STRIPS tasks whose rules rewrite two or three cells in a line on a board."""

from itertools import product
from random import Random
from typing import Any

from planning.strips import Rule, Task


def patterns(draw: Random) -> Task:
    """Draw a task, whose goal is part of the board that a random walk reaches.

    In half of the tasks, a rule applies only at the cell of a walker, which is marked "@".
    """
    sides = range(draw.randint(2, 5)), range(draw.randint(3, 7))
    walls, colours, walker = 0.25 * draw.random(), draw.randint(2, 5), draw.random() < 0.5
    filled, undone, kept = 0.2 + 0.8 * draw.random(), 2 * draw.random() - 0.8, 2 * draw.random()
    board: dict[Any, Any] = {
        cell: draw.randrange(colours) * (draw.random() < filled)
        for cell in product(*sides)
        if draw.random() > walls
    }
    shapes: list[tuple[list[Any], list[Any]]] = []
    if walker:
        board[draw.choice([(0, 0), *board])] = "@"
        shapes.append((["@", 0], [int(draw.random() < 0.25), "@"]))
    for _ in range(draw.randint(colours - 1, 2 * colours)):
        old = ["@"] * walker + draw.choices(range(colours), k=draw.randint(2, 3) - walker)
        new = draw.sample(old, len(old))
        if draw.random() > kept and new[place := draw.randrange(len(new))] != "@":
            new[place] = draw.randrange(colours)
        shapes += [(old, new), (new, old)][: (old != new) * (1 + (draw.random() < undone))]
    rules = []
    for (old, new), (x, y), (dx, dy) in product(shapes, board, ((0, 1), (1, 0), (0, -1), (-1, 0))):
        row = [(x + dx * place, y + dy * place) for place in range(len(old))]
        if all(cell in board for cell in row):
            rules.append(Rule([], [*zip(row, old, strict=True)], [*zip(row, new, strict=True)]))
    start, seen = list(board.items()), set()
    for _ in range(draw.randint(15, 80)):
        seen.add(facts := frozenset(board.items()))
        fitting = (rule for rule in rules if facts.issuperset(rule.takes))
        afters = [board | dict(rule.gives) for rule in fitting]
        new_ones = [after for after in afters if frozenset(after.items()) not in seen]
        board = draw.choice(new_ones or afters or [board])
    wanted = draw.sample(range(colours), draw.randint(1, colours))
    return Task(rules, start, [fact for fact in board.items() if fact[1] in wanted])
