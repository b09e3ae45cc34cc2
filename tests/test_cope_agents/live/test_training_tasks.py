"""The made-up planning tasks of scripts/train_live.py."""

import math
from itertools import islice
from random import Random

import pytest
from planning.episodes import episodes
from planning.jobs import jobs
from planning.patterns import patterns
from planning.reference import search
from planning.strips import Rule, strips_problem


def test_a_relaxed_plan_counts_a_shared_rule_once_and_sees_a_dead_end():
    """Each of two cakes uses up the dough, which is made once from the flour."""
    cakes = [Rule(["oven"], ["dough"], [cake]) for cake in "ab"]
    rules = [Rule([], ["flour"], ["dough"]), Rule([], [], ["oven"]), *cakes]
    problem = strips_problem(rules, ["flour"], ["a", "b"])
    assert problem.estimate(problem.start) == 4 and search(problem, 0, 100) is None
    state, estimates = problem.start, []
    for _ in range(3):
        state = next(after for _, after, _ in problem.steps(state) if after != state)
        estimates.append(problem.estimate(state))
    assert estimates == [3, 2, math.inf]
    assert search(strips_problem(rules, ["flour"], ["a"]), 0, 100).duration == 3


@pytest.mark.parametrize("make", [jobs, patterns])
def test_steps_and_goals_are_those_of_plain_sets(make):
    draw = Random(0)
    for rules, start, goal in filter(all, (make(draw) for _ in range(30))):
        problem, facts = strips_problem(rules, start, goal), set(start)
        state = problem.start
        for _ in range(40):
            fitting = [rule for rule in rules if facts.issuperset(rule.needs + rule.takes)]
            assert len(problem.steps(state)) == len(fitting)
            assert problem.is_goal(state) == facts.issuperset(goal)
            if fitting:
                _, takes, gives = fitting[step := draw.randrange(len(fitting))]
                state, facts = problem.steps(state)[step][1], facts - {*takes} | {*gives}


def test_each_episode_has_a_timely_plan():
    for problem, deadline, _ in islice(episodes(jobs, Random(0)), 8):
        plans = filter(None, (search(problem, weight, 1500) for weight in (0, 0.4, 0.8)))
        assert 1.1 <= deadline / min(plans).duration <= 5
