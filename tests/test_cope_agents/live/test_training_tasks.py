"""The made-up planning tasks of scripts/train_live.py."""

import math
from itertools import islice
from random import Random

import pytest
from planning.compiled import FastSearch
from planning.episodes import episodes
from planning.jobs import jobs
from planning.patterns import patterns
from planning.reference import search
from planning.risky import RISKY
from planning.safe import SAFE, warehouse
from planning.strips import Rule, Strips

from cope_gym.live.graph import SEARCHING
from cope_gym.live.search import Search


def test_a_relaxed_plan_counts_a_shared_rule_once_and_sees_a_dead_end():
    """Each of two cakes uses up the dough, which is made once from the flour."""
    cakes = [Rule(["oven"], ["dough"], [cake]) for cake in "ab"]
    rules = [Rule([], ["flour"], ["dough"]), Rule([], [], ["oven"]), *cakes]
    problem = Strips(rules, ["flour"], ["a", "b"])
    assert problem.estimate(problem.start) == 4 and search(problem, 0, 100) is None
    state, estimates = problem.start, []
    for _ in range(3):
        state = next(after for _, after, _ in problem.steps(state) if after != state)
        estimates.append(problem.estimate(state))
    assert estimates == [3, 2, math.inf]
    assert search(Strips(rules, ["flour"], ["a"]), 0, 100).duration == 3


@pytest.mark.parametrize("make", [jobs, patterns, *RISKY, *SAFE])
def test_steps_and_goals_are_those_of_plain_sets(make):
    draw = Random(0)
    for rules, start, goal in filter(all, (make(draw) for _ in range(8))):
        problem, facts = Strips(rules, start, goal), set(start)
        state, numbers = problem.start, {}
        for _ in range(40):
            assert numbers.setdefault(frozenset(facts), state) == state
            fitting = [rule for rule in rules if facts.issuperset(rule.needs + rule.takes)]
            assert len(problem.steps(state)) == len(fitting)
            assert problem.is_goal(state) == facts.issuperset(goal)
            if fitting:
                _, takes, gives = fitting[step := draw.randrange(len(fitting))]
                state, facts = problem.steps(state)[step][1], facts - {*takes} | {*gives}


def test_each_episode_has_a_timely_plan():
    for problem, deadline, _ in islice(episodes(jobs, Random(0)), 8):
        plans = filter(None, (search(problem, weight, 3000) for weight in (0, 0.4, 0.8)))
        assert 1.1 <= deadline / min(plans).duration <= 5


def test_the_compiled_search_sees_what_the_ordinary_one_does():
    draw, most = Random(0), 0
    for problem, deadline, rate in islice(episodes(warehouse, draw), 6):
        fast, plain = FastSearch(problem, deadline, rate), Search(problem, deadline, rate)
        while fast.status == SEARCHING:
            fast.step(action := draw.randrange(10))
            plain.step(action)
            assert (fast.observation == plain.observation).all()
        assert (fast.status, fast.started) == (plain.status, plain.started)
        most = max(most, fast.head["states"])
    assert most > 2048  # So some graph had to grow.
