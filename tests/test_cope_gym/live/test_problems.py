"""The built-in problems of the live search."""

import pytest

from cope_agents import plan_and_act
from cope_gym import PROBLEMS, make_problem


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_episode_has_a_timely_plan(name):
    """With free thinking the search finds one, and it is replayed by the problem's own steps."""
    for seed in range(25):
        problem, deadline, _ = make_problem(name, seed)
        outcome = plan_and_act(
            problem, deadline, rate=1e6 / deadline, agent="plan-first:order=corrected"
        )
        assert outcome.success, (seed, outcome.reason)
        state, free = problem.start, 0
        for action, start in outcome.actions:
            step = next(
                each
                for each in problem.steps(state)
                if each.action == action and each.earliest - 1e-9 <= start <= each.latest + 1e-9
            )
            assert start >= free - 1e-9
            state, free = step.state, start + step.duration
        assert problem.is_goal(state) and free <= deadline + 1e-9
