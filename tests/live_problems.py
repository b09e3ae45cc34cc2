"""Small search problems, and a plain checker of the rules that shares no code with the search."""

import heapq
import math
from random import Random

from cope_gym import ORDERS, Step

CONSTANTS = [f"{how}:order={order}" for how in ("plan-first", "act-at-once") for order in ORDERS]


class Table:
    """A problem that is written out, with the states that were expanded."""

    def __init__(self, steps, goals, estimates=None, start=0):
        self.table, self.goals, self.estimates, self.start = steps, goals, estimates or {}, start
        self.expanded = []

    def steps(self, state):
        self.expanded.append(state)
        return self.table.get(state, [])

    def estimate(self, state):
        return self.estimates.get(state, 0)

    def is_goal(self, state):
        return state in self.goals


class Line:
    """States 0, 1, 2 and so on, up to a goal that may be infinitely far."""

    start = 0

    def __init__(self, length=math.inf, duration=1):
        self.length, self.duration = length, duration

    def steps(self, state):
        yield state, state + 1, self.duration

    def estimate(self, state):
        return min(self.length - state, 3) * self.duration

    def is_goal(self, state):
        return state == self.length


def random_case(seed, unit=1):
    """A graph with cycles, ties, windows, steps of no duration and wild estimates, a deadline and
    a rate. All times are multiplied by `unit`."""
    draw = Random(seed)
    size, windows, whole = draw.randint(2, 40), draw.choice([0, 0.2, 0.6]), draw.random() < 0.5

    def time(most):
        return unit * (draw.randint(0, most) if whole else round(draw.uniform(0, most), 1))

    steps = {}
    for state in range(size):
        steps[state] = []
        for number in range(draw.choice([0, 1, 2, 2, 3, 3, 4, 5])):
            target = min(max(state + draw.randint(-3, 6), 0), size - 1)
            earliest = time(12) if draw.random() < windows else 0
            latest = earliest + time(draw.choice([0, 14])) if draw.random() < windows else math.inf
            steps[state].append(Step((state, number), target, time(3), earliest, latest))
    estimates = {state: time(draw.choice([0, 5, 30])) for state in steps}
    goals = {size - 1, draw.randrange(size // 2, size)}
    rate = draw.choice([0.5, 1, 2, 3, 10, 50]) / unit
    return Table(steps, goals, estimates), unit + time(25), rate


class Field:
    """A square of cells, of which some may be blocked. The goal is the far corner."""

    start = (0, 0)

    def __init__(self, side, blocked=(), weight=1):
        self.side, self.blocked, self.weight, self.calls = side, set(blocked), weight, 0

    def steps(self, at):
        self.calls += 1
        near = ((at[0] + x, at[1] + y) for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1)))
        inside = (to for to in near if 0 <= min(to) <= max(to) < self.side)
        return [(to, to) for to in inside if to not in self.blocked]

    def estimate(self, at):
        return self.weight * (2 * self.side - 2 - sum(at))

    def is_goal(self, at):
        return sum(at) == 2 * self.side - 2


def never_sweep(monkeypatch):
    """Treat every graph as a large one, on which decisions look at a part only."""
    for name in "SIMULATED_STATES", "REAL_TIME_STATES", "NODES_A_DECISION", "_SHARE":
        monkeypatch.setattr(f"cope_gym.live.budget.{name}", 0)


def earliest_arrival(problem, start=None, time=0):
    """By exhaustive search, if thinking takes no time."""
    done, queue = set(), [(time, problem.start if start is None else start)]
    while queue:
        time, state = heapq.heappop(queue)
        if problem.is_goal(state):
            return time
        for step in problem.table.get(state, []) if state not in done else []:
            if max(time, step.earliest) <= step.latest + 1e-9:
                heapq.heappush(queue, (max(time, step.earliest) + step.duration, step.state))
        done.add(state)
    return math.inf


def check(problem, deadline, rate, outcome, seen):
    """`seen` has the number of expansions that had been made when each action was started."""
    state, free = problem.start, 0
    assert len(set(problem.expanded)) == len(problem.expanded) == outcome.expansions
    assert outcome.expansions / rate <= deadline + 1e-9
    for (action, start), expansions in zip(outcome.actions, seen, strict=True):
        (step,) = (each for each in problem.table[state] if each.action == action)
        assert state in problem.expanded[:expansions]
        assert max(free, step.earliest, expansions / rate) - 1e-9 <= start <= step.latest + 1e-9
        state, free = step.state, start + step.duration
        assert free <= deadline + 1e-9
    assert outcome.success == problem.is_goal(state) == (outcome.reason is None)
    if outcome.success:
        assert outcome.arrival == free
        assert abs(outcome.planned - outcome.expansions / rate) < 1e-9
    else:
        assert outcome.planned is outcome.arrival is None
