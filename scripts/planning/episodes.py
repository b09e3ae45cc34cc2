"""An endless supply of episodes on made-up planning tasks."""

from collections.abc import Callable, Iterator
from random import Random

from cope_gym.pddl.problem import PddlProblem
from planning.reference import WEIGHTS, Plan, search
from planning.strips import Task, strips_problem

# To find a task costs as much as many of its episodes. So several tasks take turns, for long.
_TASKS, _TURNS = 8, 120
_RULES, _EXPANSIONS, _ACTIONS = range(1, 800), 1500, range(8, 60)


def solved(make: Callable[[Random], Task], draw: Random) -> tuple[PddlProblem, Plan]:
    """A task, with a good plan. The easiest are mostly passed over."""
    while True:
        if len((task := make(draw)).rules) in _RULES:
            problem = strips_problem(*task)
            plan = search(problem, WEIGHTS[0], _EXPANSIONS)
            length = len(plan.actions) if plan else 0
            if plan and length in _ACTIONS and plan.expansions > (0.8 + 5 * draw.random()) * length:
                others = (search(problem, weight, _EXPANSIONS) for weight in WEIGHTS[1:])
                return problem, min(plan, *(other or plan for other in others))


def episodes(
    make: Callable[[Random], Task], draw: Random
) -> Iterator[tuple[PddlProblem, float, float]]:
    """Each as a problem, a deadline and a rate."""
    while True:
        for problem, plan in [solved(make, draw) for _ in range(_TASKS)] * _TURNS:
            yield problem, *plan.deadline_and_rate(draw)
