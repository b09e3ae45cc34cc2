"""An endless supply of episodes on made-up planning tasks."""

from collections.abc import Callable, Iterator
from random import Random

from planning.reference import WEIGHTS, Plan, search
from planning.strips import Strips, Task

# To find a task costs as much as many of its episodes. So several tasks take turns, for long.
_TASKS, _TURNS = 6, 250
_RULES, _EXPANSIONS, _ACTIONS = range(1, 1500), 3000, range(10, 80)


def _solved(make: Callable[[Random], Task], draw: Random) -> tuple[Strips, Plan]:
    """A task, with a good plan. The easiest are mostly passed over."""
    while True:
        rules, start, goal = make(draw)
        if len(rules) in _RULES:
            # The order in which they were made may give a hidden plan away.
            problem = Strips(sorted(rules, key=repr), start, goal)
            plan = search(problem, WEIGHTS[0], _EXPANSIONS)
            length = len(plan.actions) if plan else 0
            if plan and length in _ACTIONS and plan.expansions > (0.8 + 5 * draw.random()) * length:
                others = (search(problem, weight, _EXPANSIONS) for weight in WEIGHTS[1:])
                return problem, min(plan, *(other or plan for other in others))


def episodes(make: Callable[[Random], Task], draw: Random) -> Iterator[tuple[Strips, float, float]]:
    """Each as a problem, a deadline and a rate."""
    while True:
        for problem, plan in [_solved(make, draw) for _ in range(_TASKS)] * _TURNS:
            yield problem, *plan.deadline_and_rate(draw)
