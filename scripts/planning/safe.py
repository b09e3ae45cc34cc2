"""Planning domains without dead ends, in which the FF heuristic is a poor guide."""

from collections.abc import Iterable, Sequence
from itertools import permutations, product
from random import Random
from typing import Any

from planning.maps import WAYS, edges, grid, roads
from planning.strips import Rule, Task


def _ways(draw: Random, places: range, extra: int) -> list[tuple[int, int]]:
    names = draw.sample(places, len(places))
    return [(names[a], names[b]) for a, b in edges(roads(draw, len(places), extra))]


def _some(draw: Random, low: int, high: int, name: str = "") -> Any:
    """A range of random length or, given a name, as many named things."""
    numbers = range(draw.randint(low, high))
    return [f"{name}{n}" for n in numbers] if name else numbers


def _scatter(draw: Random, things: list[str], places: Sequence[Any]) -> list[Any]:
    return [(thing, draw.choice(places)) for thing in things]


def _moves(thing: Any, ways: Iterable[tuple[Any, Any]], *needs: Any) -> list[Rule]:
    return [Rule([*needs], [(thing, a)], [(thing, b)]) for a, b in ways]


def _undoable(needs: list[Any], takes: list[Any], gives: list[Any]) -> list[Rule]:
    return [Rule(needs, takes, gives), Rule(needs, gives, takes)]


def _spread(draw: Random, things: list[str], places: Any) -> list[Any]:
    """Each thing in a place of its own, and then the places that are free."""
    names = things + ["free"] * (len(places) - len(things))
    return list(zip(names, draw.sample(places, len(places)), strict=True))


def grippers(draw: Random) -> Task:
    """A robot moves parcels between stands for one. Short cuts need both of its grippers free."""
    rooms, hands = _some(draw, 6, 11), ["left", "right"]
    parcels = _some(draw, len(rooms) - 3, len(rooms) - 1, "parcel")
    rules = _moves("robot", _ways(draw, rooms, 1)) + _moves("robot", _ways(draw, rooms, 0), *hands)
    for parcel in parcels:
        grips = [hands] if draw.random() < 0.4 else [[hand] for hand in hands]
        for grip, room in product(grips, rooms):
            held = [(parcel, *grip), ("free", room)]
            rules += _undoable([("robot", room)], [(parcel, room), *grip], held)
    start = [("robot", 0), *hands, *_spread(draw, parcels, rooms)]
    return Task(rules, start, _spread(draw, parcels, rooms)[: len(parcels)])


def drivers(draw: Random) -> Task:
    """Drivers walk on paths and drive trucks on roads, until all are where they belong."""
    towns, people, trucks = _some(draw, 5, 9), _some(draw, 1, 3, "man"), _some(draw, 2, 5, "truck")
    paths, ways = _ways(draw, towns, 1), _ways(draw, towns, 2)
    rules = [rule for man in people for rule in _moves(man, paths)]
    for man, truck in product(people, trucks):
        rules += _moves(truck, ways, (man, truck))
        for town in towns:
            rules += _undoable([(truck, town)], [(man, town), truck], [(man, truck)])
    start = trucks + _scatter(draw, people + trucks, towns)
    return Task(rules, start, _scatter(draw, people + trucks, towns))


def mower(draw: Random) -> Task:
    """A mower that turns on the spot visits the long grass of a lawn, and comes home."""
    lawn, share = grid(draw, 3, 7), draw.uniform(0.3, 1.0)
    rules = _moves("facing", [(a, b) for a, b in permutations(WAYS, 2) if a != (-b[0], -b[1])])
    for a, b in edges(lawn):
        facing = "facing", (b[0] - a[0], b[1] - a[1])
        rules.append(Rule([facing], [("at", a)], [("at", b), ("mown", b)]))
    home = "at", draw.choice(list(lawn))
    goal = [("mown", cell) for cell in lawn if draw.random() < share]
    return Task(rules, [home, ("facing", WAYS[0])], [*goal, home])


def keys(draw: Random) -> Task:
    """A robot with one hand unlocks the cells of a grid, and puts the keys in their places."""
    floor, ring = grid(draw, 3, 6), _some(draw, 3, 6, "key")
    cells, ways = list(floor), edges(floor)
    locks = {cell: draw.choice(ring) for cell in draw.sample(cells[1:], len(cells) // 4)}
    rules = [Rule([("open", b)], [("at", a)], [("at", b)]) for a, b in ways]
    rules += [Rule([("at", a), locks[b]], [], [("open", b)]) for a, b in ways if b in locks]
    for key, cell in product(ring, cells):
        rules += _undoable([("at", cell)], [(key, cell), "hand"], [key])
    start = [("at", cells[0]), "hand", *(("open", cell) for cell in cells if cell not in locks)]
    return Task(rules, start + _scatter(draw, ring, cells), _scatter(draw, ring, cells))


def cocktails(draw: Random) -> Task:
    """Two hands measure spirits into a shaker. Glasses are washed after every use."""
    spirits, glasses = _some(draw, 3, 4), _some(draw, 1, 3, "glass")
    orders = draw.sample(list(permutations(spirits, 2)), draw.randint(2, 5))
    rules = _moves("shaker", [(held, "clean") for held in ("dirty", *spirits)], "shaker")
    for hand, thing in product(("left", "right"), [*glasses, "shaker"]):
        rules += _undoable([], [hand, (thing, "down")], [thing, (hand, thing)])
    for glass, other in product(glasses, ("left", "right")):
        rules += _moves(glass, [("dirty", "clean"), *(("clean", s) for s in spirits)], glass, other)
    pours = [(s, "clean", s) for s in spirits] + [(b, a, (a, b)) for a, b in orders]
    for glass, (spirit, before, after) in product(glasses, pours):
        takes = [(glass, spirit), ("shaker", before)]
        rules.append(Rule([glass], takes, [(glass, "dirty"), ("shaker", after)]))
    rules += [rule for g in glasses for rule in _moves(g, [(s, "dirty") for s in spirits], g)]
    rules += [Rule(["shaker", "left"], [("shaker", o)], [("shaker", "dirty"), o]) for o in orders]
    start = ["left", "right", *product([*glasses, "shaker"], ("down", "dirty"))]
    return Task(rules, start, orders)


def pipes(draw: Random) -> Task:
    """A pipe holds two batches. Pumping one in pushes another out at the far end."""
    tanks = _some(draw, 2, 3)
    lines = [(0, 1), (1, 2 % len(tanks))]
    slots, rules = list(product(lines, range(2))), []
    batches = _some(draw, len(slots) + 1, 7, "batch")
    for (a, b), trio in product(lines, permutations(batches, 3)):
        places = a, ((a, b), 0), ((a, b), 1), b
        before, after = (list(zip(trio, places[n : n + 3], strict=True)) for n in (0, 1))
        rules += _undoable([], before, after)
    start, goal = (
        [*zip(row, slots, strict=False), *_scatter(draw, row[len(slots) :], tanks)]
        for row in (batches, draw.sample(batches, len(batches)))
    )
    return Task(rules, start, goal)


def warehouse(draw: Random) -> Task:
    """Robots in narrow aisles each scan some shelves, and dock without meeting."""
    floor, robots, rules = grid(draw, 3, 5), _some(draw, 3, 7, "robot"), []
    cells, aisles = list(floor), [(a, b) for a, b in edges(floor) if not a[0] == b[0] == 1]
    goal = _spread(draw, robots, cells)[: len(robots)]
    for robot, (a, b) in product(robots, aisles):
        rules.append(Rule([], [(robot, a), ("free", b)], [(robot, b), ("free", a)]))
    for call in _scatter(draw, draw.choices(robots, k=len(robots)), cells):
        rules.append(Rule([call], [], [("scanned", call)]))
        goal.append(("scanned", call))
    return Task(rules, _spread(draw, robots, cells), goal)


def switches(draw: Random) -> Task:
    """Each switch throws two levers, which open and shut the doors of a maze with coins in it."""
    rooms, levers = _some(draw, 8, 20), _some(draw, 4, 7, "lever")
    rules, coins = [], draw.sample(rooms, draw.randint(3, 6))
    for a, b in _ways(draw, rooms, 8):
        if a < b:
            door = _scatter(draw, draw.sample(levers, draw.choice([0, 1, 1, 2])), range(2))
            rules += _undoable(door, [("at", a)], [("at", b)])
    for room in draw.sample(rooms, len(levers) + 1):
        x, y = draw.sample(levers, 2)
        for n in range(2):
            rules += _undoable([("at", room)], [(x, 0), (y, n)], [(x, 1), (y, 1 - n)])
    rules += [Rule([("at", room)], [], [("coin", room)]) for room in coins]
    start = [("at", 0), *_scatter(draw, levers, range(2))]
    return Task(rules, start, [*start, *(("coin", room) for room in coins)])


SAFE = grippers, drivers, mower, keys, cocktails, pipes, warehouse, switches
