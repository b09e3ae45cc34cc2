"""Arriving as early as possible, with or without a deadline."""

import math

import pytest

from cope_agents import plan_and_act
from cope_gym import Step
from live_problems import Field, Line, Table, earliest_arrival, never_sweep, random_case


def without_windows(seed):
    problem, _, rate = random_case(seed)
    problem.table = {state: [Step(*s[:3]) for s in steps] for state, steps in problem.table.items()}
    return problem, rate


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("agent", ["auto", "plan-first"])
def test_it_never_risks_the_goal(agent, large, monkeypatch):
    if large:
        never_sweep(monkeypatch)
    early = 0
    for seed in range(400):
        problem, rate = without_windows(seed)
        outcome = plan_and_act(problem, rate=rate, agent=agent)
        assert outcome.success == (earliest_arrival(problem) < math.inf), seed
        assert len(set(problem.expanded)) == len(problem.expanded)
        early += outcome.success and any(start < outcome.planned for _, start in outcome.actions)
    assert early > 20 if agent == "auto" else early == 0


def test_a_way_back_that_will_close_is_no_way_back():
    steps = {0: [("in", 1), ("round", 10)], 1: [("on", 2), Step("out", 0, 1, 0, 3)]}
    steps |= {n: [("on", n + 1)] for n in (*range(2, 9), 10)}
    outcome = plan_and_act(Table(steps, {11}, {10: 50}), rate=1)
    assert [action for action, _ in outcome.actions] == ["round", "on"]


@pytest.mark.parametrize("agent", ["auto", "plan-first", "act-at-once"])
def test_with_free_thinking_and_a_low_estimate_the_plan_is_the_quickest(agent):
    for seed in range(300):
        problem = random_case(seed)[0]
        problem.estimates = {}
        best, outcome = earliest_arrival(problem), plan_and_act(problem, rate=math.inf, agent=agent)
        assert agent == "act-at-once" or outcome.success == (best < math.inf)
        assert agent != "auto" or not outcome.success or outcome.arrival == pytest.approx(best)
        assert not outcome.success or outcome.arrival >= best - 1e-9


def test_it_switches_to_a_quicker_plan_while_it_acts():
    steps = {0: [("leave", 1, 10)], 1: [("slow", 9, 50), ("quick", 2)]}
    steps |= {n: [("on", n + 1)] for n in range(2, 9)}
    outcome = plan_and_act(Table(steps, {9}, dict.fromkeys(range(2, 9), 1)), None, rate=1)
    assert "slow" not in dict(outcome.actions) and outcome.arrival <= 20 and outcome.planned == 2


@pytest.mark.parametrize("rate", [1e5, math.inf])
def test_it_turns_greedy_before_the_limit_of_states(rate):
    assert plan_and_act(Field(200, weight=0.2), rate=rate, max_states=8000).success


def test_it_stops_thinking_when_no_quicker_plan_can_exist():
    outcome = plan_and_act(Field(20), rate=300)
    assert outcome.expansions == 38 and outcome.arrival < 38.2


@pytest.mark.parametrize("agent", ["auto", "ppo-live", "act-at-once"])
@pytest.mark.parametrize("deadline", [0.1, 8, 30])
def test_a_deadline_only_decides_whether_it_was_a_success(agent, deadline):
    outcome = plan_and_act(Line(10), deadline, rate=2, agent=agent, soonest=True)
    assert len(outcome.actions) == 10 and outcome.success == (deadline == 30)
    assert outcome.reason == (None if outcome.success else "out of time")


def test_the_picture_needs_no_deadline(tmp_path):
    plan_and_act(Line(3), rate=2).plot(path := tmp_path / "run.svg")
    assert "Arrived at" in path.read_text() and "deadline" not in path.read_text()
