"""Small generators of search problems. Each takes a random generator and a size, and returns a
`Task`. Their steps and estimates are cached, since a task is played many times."""

import heapq
import math
from collections.abc import Callable, Iterable
from functools import cache
from itertools import combinations, count, pairwise, permutations
from random import Random
from types import SimpleNamespace
from typing import Any, NamedTuple

_WAYS = (1, 0), (0, 1), (-1, 0), (0, -1)
Steps = Callable[[Any], Iterable[tuple[Any, float]]]  # From a state to (state, duration) pairs.


class Task(NamedTuple):
    problem: Any
    duration: float  # That of a good plan.
    actions: int  # The length of that plan.


def _problem(start: Any, steps: Steps, estimate: Callable[[Any], float]) -> Any:
    """The goals are the states whose estimate is 0."""
    estimate = cache(estimate)
    listed = cache(lambda state: [(None, *step) for step in steps(state)])
    return SimpleNamespace(
        start=start, steps=listed, estimate=estimate, is_goal=lambda state: not estimate(state)
    )


def _solved(problem: Any) -> Task | None:
    """By A*."""
    ties, closed = count(0, -1), set()
    queue = [(0.0, 0, 0.0, 0, problem.start)]
    while queue:
        _, _, time, actions, state = heapq.heappop(queue)
        if problem.is_goal(state):
            return Task(problem, time, actions)
        if state not in closed:
            closed.add(state)
            for _, after, duration in problem.steps(state):
                end = time + duration
                entry = end + problem.estimate(after), next(ties), end, actions + 1, after
                heapq.heappush(queue, entry)
    return None


def _distances(start: Any, steps: Steps) -> dict[Any, int]:
    found, queue = {start: 0}, [start]
    for state in queue:
        for after, _ in steps(state):
            if after not in found:
                found[after] = found[state] + 1
                queue.append(after)
    return found


def labyrinth(draw: Random, side: int) -> Task:
    """Winding corridors, with few loops or none. The Manhattan distance is far too low."""
    ways: dict[Any, list[Any]] = {(0, 0): []}
    path, goal, loops = [(0, 0)], (side - 1, side - 1), draw.choice((0, 0, 0.03))
    while path:
        x, y = here = path[-1]
        near = [(x + u, y + v) for u, v in _WAYS if 0 <= x + u < side and 0 <= y + v < side]
        new = [cell for cell in near if cell not in ways]
        if not new:
            path.pop()
        if new or draw.random() < loops:
            ways[here].append(there := draw.choice(new or near))
            ways.setdefault(there, []).append(here)
            path += [there] * bool(new)

    def steps(cell: Any) -> list[tuple[Any, float]]:
        return [(after, 1) for after in dict.fromkeys(ways[cell])]

    length = _distances((0, 0), steps)[goal]
    return Task(_problem((0, 0), steps, lambda cell: 2 * side - 2 - sum(cell)), length, length)


def field(draw: Random, length: int) -> Task:
    """A long strip of open ground, with rocks, and in half of them with mud."""
    width, rocks, mud = draw.randint(8, 20), draw.uniform(0.05, 0.3), draw.choice((0, 2))
    cells = [(x, y) for x in range(length) for y in range(width)]
    time = {cell: 1 + mud * draw.random() ** 2 for cell in cells if draw.random() > rocks}
    time |= {(start := (0, width // 2)): 1, (length - 1, width // 2): 1}

    def steps(cell: Any) -> list[tuple[Any, float]]:
        near = ((cell[0] + u, cell[1] + v) for u, v in _WAYS)
        return [(after, time[after]) for after in near if after in time]

    problem = _problem(start, steps, lambda cell: length - 1 - cell[0] + abs(cell[1] - width // 2))
    return _solved(problem) or field(draw, length)


def slope(draw: Random, length: int) -> Task:
    """Ski down between trees. No step can be undone, and the estimate sees no trap."""
    width, trees, lane = draw.randint(6, 16), draw.uniform(0.25, 0.55), 0
    free = {(row, x) for row in range(length + 1) for x in range(width) if draw.random() > trees}
    for row in range(length):
        free.add((row + 1, lane := (lane + draw.randint(-1, 1)) % width))

    def steps(cell: Any) -> list[tuple[Any, float]]:
        below = ((cell[0] + 1, (cell[1] + turn) % width) for turn in (-1, 0, 1))
        return [(after, 1) for after in below if after in free]

    return Task(_problem((0, 0), steps, lambda cell: length - cell[0]), length, length)


def ridge(draw: Random, length: int) -> Task:
    """One way on, with endless side branches and a noisy estimate. Every step can be undone.

    A state is the distance along the ridge, followed by the turns taken since leaving it.
    """
    branches, noise, salt = draw.randint(1, 3), draw.uniform(1.5, 5), draw.getrandbits(30)

    def chance(state: Any) -> float:
        return hash((salt, state)) % 1009 / 1009

    def steps(state: Any) -> list[tuple[Any, float]]:
        near = [(*state, turn) for turn in range(branches)]
        near += [state[:-1]] if len(state) > 1 else [(max(state[0] - 1, 0),), (state[0] + 1,)]
        return [(after, 1) for after in sorted(near, key=lambda after: chance((after, 0)))]

    def estimate(state: Any) -> float:
        distance = length - state[0] + len(state) - 1
        return distance and max(distance + noise * (chance(state) - 0.5), 0.5)

    return Task(_problem((0,), steps, estimate), length, length)


def switches(draw: Random, size: int) -> Task:
    """Turn all switches off. Each moves only while some others are set just so, and so the count
    of those that are on misleads."""
    locks = []
    for own in range(size):
        others = draw.sample([k for k in range(size) if k != own], draw.randint(1, 2))
        mask = sum(1 << k for k in others)
        locks.append((1 << own, mask, mask & draw.getrandbits(size)))

    def steps(state: int) -> list[tuple[Any, float]]:
        return [(state ^ own, 1) for own, mask, needed in locks if state & mask == needed]

    start, length = _distances(0, steps).popitem()
    if length < 1.5 * size:
        return switches(draw, size)
    return Task(_problem(start, steps, int.bit_count), length, length)


def jugs(draw: Random, largest: int) -> Task:
    """Pour water between four jugs. Few steps have a way straight back, but none is fatal."""
    sizes = draw.sample(range(largest // 3, largest + 1), 4)

    def steps(state: Any) -> Iterable[tuple[Any, float]]:
        for source, target in permutations(range(4), 2):
            if poured := min(state[source], sizes[target] - state[target]):
                after = list(state)
                after[source], after[target] = state[source] - poured, state[target] + poured
                yield tuple(after), 1

    goal, length = _distances(start := (*sizes[:2], 0, 0), steps).popitem()
    if length < 10:
        return jugs(draw, largest)
    problem = _problem(start, steps, lambda state: math.dist(state, goal) * 8 / largest)
    return Task(problem, length, length)


def sorting(draw: Random, size: int) -> Task:
    """Sort by swapping neighbours. The estimate is half the sum of the items' distances."""
    start = tuple(draw.sample(range(size), size))

    def steps(row: Any) -> list[tuple[Any, float]]:
        return [((*row[:k], row[k + 1], row[k], *row[k + 2 :]), 1) for k in range(size - 1)]

    length = sum(a > b for a, b in combinations(start, 2))
    problem = _problem(start, steps, lambda row: sum(abs(k - v) for k, v in enumerate(row)) / 2)
    return Task(problem, length, length)


def queens(draw: Random, size: int) -> Task:
    """Place queens row by row, for good. The estimate counts the empty rows."""
    columns = [draw.sample(range(size), size) for _ in range(size)]

    def steps(placed: Any) -> Iterable[tuple[Any, float]]:
        row = len(placed)
        taken = {x + way * (row - y) for y, x in enumerate(placed) for way in (-1, 0, 1)}
        return [((*placed, x), 1) for x in columns[row] if x not in taken]

    return Task(_problem((), steps, lambda placed: size - len(placed)), size, size)


def tour(draw: Random, size: int) -> Task:
    """Call at every town. No step can be undone, and a bad one only costs time."""
    towns = [(draw.random(), draw.random()) for _ in range(size + 1)]
    apart = [[math.dist(a, b) for b in towns] for a in towns]
    nearest = [sorted(row)[1] for row in apart]

    def steps(state: Any) -> list[tuple[Any, float]]:
        return [((town, state[1] - {town}), apart[state[0]][town]) for town in sorted(state[1])]

    def duration(order: list[int]) -> float:
        return sum(apart[a][b] for a, b in pairwise(order))

    order = list(range(size + 1))
    for _ in range(3):  # The good plan comes from 2-opt.
        for a, b in combinations(range(1, size + 2), 2):
            order = min(order, order[:a] + order[a:b][::-1] + order[b:], key=duration)
    start = 0, frozenset(order[1:])
    problem = _problem(start, steps, lambda state: sum(nearest[town] for town in state[1]))
    return Task(problem, duration(order), size)


def web(draw: Random, size: int) -> Task:
    """A sparse graph with rooms inside rooms, joined by single doors. The estimate counts the
    digits in which a place differs from the goal, which says little about the way there."""
    base, one_way = draw.randint(4, 6), draw.choice((0, 0, 0.3))
    depth = round(math.log(size, base))
    ways: list[list[tuple[int, float]]] = [[] for _ in range(base**depth)]
    for width in (base**level for level in range(depth)):
        for first in range(0, len(ways), width * base):
            ring = draw.sample(range(base), base)
            for rooms in pairwise([*ring, ring[0]]):
                a, b = (first + width * room + draw.randrange(width) for room in rooms)
                ways[a].append((b, 1))
                ways[b] += [(a, 1)] * (width > 1 or draw.random() >= one_way)
    far = list(_distances(0, ways.__getitem__).items())
    goal, length = draw.choice(far[len(far) // 2 :])

    def estimate(place: int) -> float:
        return sum(place // base**k % base != goal // base**k % base for k in range(depth))

    return Task(_problem(0, ways.__getitem__, estimate), length, length)


def packing(draw: Random, size: int) -> Task:
    """Fill boxes exactly, with one item after another. Nothing can be taken out again, and the
    estimate counts the items that are left."""
    items = sorted((draw.randint(3, 30) for _ in range(size)), reverse=True)
    room = [0] * draw.randint(3, 4)
    for item in items:
        room[draw.randrange(len(room))] += item

    def steps(state: Any) -> Iterable[tuple[Any, float]]:
        done, *left = state
        for box in range(len(left)):
            if left[box] >= items[done]:
                yield (done + 1, *left[:box], left[box] - items[done], *left[box + 1 :]), 1

    return Task(_problem((0, *room), steps, lambda state: size - state[0]), size, size)
