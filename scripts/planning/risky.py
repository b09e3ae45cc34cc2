"""Planning domains in which a step can do lasting harm. Some of their tasks have no plan."""

from itertools import permutations, product
from random import Random
from typing import Any

from planning.maps import edges, grid, roads, trail
from planning.strips import Rule, Task


def _all(name: Any, items: Any) -> list[Any]:
    return [(name, item) for item in items]


def _go(a: Any, b: Any, needs: Any = (), takes: Any = (), gives: Any = ()) -> Rule:
    return Rule([*needs], [("at", a), *takes], [("at", b), *gives])


def _count(rule: Rule, name: Any, top: int, change: int) -> list[Rule]:
    """The rule for each value of a counter, which it changes and must keep from 0 to `top`."""
    values = [n for n in range(top + 1) if 0 <= n + change <= top]
    needs, takes, gives = rule
    return [Rule(needs, [*takes, (name, n)], [*gives, (name, n + change)]) for n in values]


def fuel(draw: Random) -> Task:
    """A van delivers parcels on one tank of fuel."""
    near = roads(draw, draw.randint(7, 12), 4)
    tour = trail(draw, near, draw.randint(9, 18), 3)
    tank, parcels = len(tour) - 1 + draw.randint(0, 1), range(draw.randint(4, 9))
    rules = [r for a, b in edges(near) for r in _count(_go(a, b), "fuel", tank, -1)]
    for p in parcels:
        a, b = sorted(draw.sample(range(len(tour)), 2))
        rules.append(Rule([("at", tour[a])], [("waits", p)], [("held", p)]))
        rules.append(Rule([("at", tour[b])], [("held", p)], [("done", p)]))
    return Task(rules, [("at", 0), ("fuel", tank), *_all("waits", parcels)], _all("done", parcels))


def painter(draw: Random) -> Task:
    """A painter reaches each tile from certain sides, and cannot step on paint."""
    near = grid(draw, 3, 5)
    order = [(0, 0)]
    while rim := [b for a in order for b in near[a] if b not in order]:
        order.append(draw.choice(rim))
    wanted = order[draw.randint(1, 4) :]
    rules = [_go(a, b, [("dry", b)]) for a, b in edges(near)]
    for tile in wanted:
        for side in [min(near[tile], key=order.index), draw.choice(near[tile])]:
            rules.append(Rule([("at", side)], [("dry", tile)], [("painted", tile)]))
    return Task(rules, [("at", (0, 0)), *_all("dry", near)], _all("painted", wanted))


def sandwiches(draw: Random) -> Task:
    """Fussy guests each eat one of a few sandwiches, and no ingredient is to spare."""
    guests, kinds = range(draw.randint(5, 11)), draw.randint(3, 5)
    menu = list(product(_all("bread", range(kinds)), _all("filling", range(kinds))))
    meals = draw.choices(menu, k=len(guests))
    stock = {part: sum(part in meal for meal in meals) for meal in menu for part in meal}
    rules = [r for p, n in stock.items() for r in _count(Rule([], [p[0]], [p]), p, n, -1)]
    for guest in guests:
        for meal in [meals[guest], *draw.sample(menu, draw.randint(1, 2))]:
            rules.append(Rule([], [*meal, ("hungry", guest)], ["bread", "filling", ("fed", guest)]))
    return Task(
        rules, ["bread", "filling", *stock.items(), *_all("hungry", guests)], _all("fed", guests)
    )


def collapse(draw: Random) -> Task:
    """Every slab bears a set number of visits, and all must have fallen at the end."""
    near = grid(draw, 4, 7)
    path = trail(draw, near, draw.randint(25, 55), 2)
    life = {slab: path[:-1].count(slab) for slab in path}
    rules = []
    for a, b in edges(near):
        if a in life and b in life:
            rules += _count(_go(a, b), ("life", a), life[a], -1)
    start = [("at", path[0]), *((("life", slab), n) for slab, n in life.items())]
    return Task(rules, start, [("at", path[-1]), *((("life", slab), 0) for slab in life)])


def sawmill(draw: Random) -> Task:
    """Parts are sawn from boards with little to spare, one board on the bench at a time."""
    boards = range(draw.randint(3, 5))
    parts = [(b, n, draw.randint(2, 7)) for b in boards for n in range(draw.randint(2, 4))]
    lengths = [sum(p[2] for p in parts if p[0] == b) + (draw.random() < 0.3) for b in boards]
    rules = [_go(a, b) for a, b in permutations(boards, 2)]
    for part in parts:
        rules.append(Rule([], [("rough", part)], ["saw", ("planed", part)]))
        for b in dict.fromkeys([part[0], *draw.sample(boards, 2)]):
            cut = Rule([("at", b)], ["saw", ("ordered", part)], [("rough", part)])
            rules += _count(cut, b, lengths[b], -part[2])
    start = ["saw", ("at", 0), *enumerate(lengths), *_all("ordered", parts)]
    return Task(rules, start, _all("planed", parts))


def rounds(draw: Random) -> Task:
    """A courier must call on each customer within a window of time."""
    near = roads(draw, draw.randint(8, 13), 6)
    tour = trail(draw, near, draw.randint(12, 22), 3)
    rules = [r for a, b in edges(near) for r in _count(_go(a, b), "time", len(tour), 1)]
    calls = draw.sample(range(len(tour)), min(len(tour), draw.randint(6, 12)))
    for call in calls:
        for time in range(max(0, call - draw.randint(1, 9)), call + draw.randint(1, 5)):
            needs = [("at", tour[call]), ("time", time)]
            rules.append(Rule(needs, [("waits", call)], [("met", call)]))
    return Task(rules, [("at", 0), ("time", 0), *_all("waits", calls)], _all("met", calls))


def bombs(draw: Random) -> Task:
    """A miner carries one bomb at a time, and has few with which to blast a way to the gold."""
    near = grid(draw, 4, 7)
    rocks = [c for c in near if sum(c) > 1 and draw.random() < 0.6]
    gold = draw.sample(list(near)[3:], draw.randint(2, 4))
    stores = [(0, 0), (0, 1), (1, 0), *draw.sample(list(near)[3:], draw.randint(2, 5))]
    rules = [_go(a, b, [("clear", b)], [], [("seen", b)]) for a, b in edges(near)]
    rules += [Rule([("at", c)], ["hand", ("bomb", c)], ["armed"]) for c in stores]
    for a, b in edges(near):
        if b in rocks:
            rules.append(Rule([("at", a)], ["armed", ("rock", b)], ["hand", ("clear", b)]))
    start = [("rock" if c in rocks else "clear", c) for c in near] + _all("bomb", stores)
    return Task(rules, ["hand", ("at", (0, 0)), *start], _all("seen", gold))


def synthesis(draw: Random) -> Task:
    """Reactions use up their two reagents, and many lead away from the wanted products."""
    made = draw.randint(6, 10)
    start, rules = list(range(made)), []
    shelf = start.copy()
    for _ in range(draw.randint(14, 30)):
        used = draw.sample(shelf, 2)
        rules.append(Rule([], used, [made, made + 1]))
        shelf, made = [s for s in shelf if s not in used] + [made, made + 1], made + 2
    for _ in range(draw.randint(15, 50)):
        a, b, *products = sorted(draw.sample(range(low := draw.randrange(made - 11), low + 12), 4))
        rules.append(Rule([], [a, b], products))
    return Task(rules, start, draw.sample(shelf, draw.randint(4, len(shelf))))


RISKY = fuel, painter, sandwiches, collapse, sawmill, rounds, bombs, synthesis
