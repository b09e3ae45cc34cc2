"""`plan_and_act` on the simulated clock."""

import itertools
import math
import re
from random import Random

import numpy as np
import pytest

from cope_agents import plan_and_act
from cope_agents.live.rule import rule
from cope_gym import ORDERS, CopeError, Step
from cope_gym.live.episode import Episode
from cope_gym.live.space import SEARCHING
from live_problems import CONSTANTS, Line, Table, check, earliest_arrival, never_sweep, random_case

AGENTS = [*CONSTANTS, "live-rule", "ppo-live", "auto", "de-dda"]


def restless(seed):
    draw = Random(seed)

    def agent(observation):
        assert np.abs(observation).max() <= 1
        return draw.randrange(10)

    return agent


@pytest.mark.parametrize(
    ("agent", "large"),
    [*((agent, False) for agent in [*AGENTS, None]), (None, True), ("auto", True), ("mcts", True)],
)
def test_every_outcome_keeps_the_rules(agent, large, monkeypatch):
    if large:
        never_sweep(monkeypatch)
    won = 0
    for seed in range(400):
        problem, deadline, rate = random_case(seed)
        seen = []
        note = lambda _, p=problem, seen=seen: seen.append(len(p.expanded))  # noqa: E731
        outcome = plan_and_act(problem, deadline, note, rate, agent or restless(seed))
        check(problem, deadline, rate, outcome, seen)
        if str(agent).startswith("plan-first"):
            assert set(seen) <= {outcome.expansions} and (outcome.success or not seen)
        won += outcome.success
    assert 60 < won < 340


@pytest.mark.parametrize("agent", CONSTANTS[:5])
def test_with_free_thinking_planning_first_finds_every_timely_plan(agent):
    for seed in range(400):
        problem, deadline, _ = random_case(seed)
        best = earliest_arrival(problem)
        for limit in {deadline, best, best - 0.05}:
            for rate in (math.inf,) if 0 < limit < math.inf else ():
                outcome = plan_and_act(problem, limit, rate=rate, agent=agent)
                assert outcome.success == (best <= limit + 1e-9), seed


@pytest.mark.parametrize("agent", AGENTS)
def test_the_unit_of_time_changes_nothing(agent):
    for seed in range(120):
        runs = []
        for unit in (1, 60, 1e-3, 1 / 7):
            problem, deadline, rate = random_case(seed, unit)
            outcome = plan_and_act(problem, deadline, rate=rate, agent=agent)
            starts = [(action, round(start / unit, 6)) for action, start in outcome.actions]
            runs.append((problem.expanded, starts, outcome.reason))
        assert runs.count(runs[0]) == 4, seed


def test_thinking_and_acting_overlap():
    first = plan_and_act(Line(10), 99, rate=2, agent="plan-first")
    assert (first.planned, first.arrival, first.expansions) == (5, 15, 10)
    at_once = plan_and_act(Line(10), 99, rate=2, agent="act-at-once")
    assert at_once.actions == [(state, state + 0.5) for state in range(10)]
    assert (at_once.planned, at_once.arrival) == (5, 10.5)


def test_no_time_is_lost_to_an_expansion_that_spans_the_end_of_an_action():
    outcome = plan_and_act(Line(10), 99, rate=2.5, agent="act-at-once")
    assert (outcome.planned, outcome.arrival) == pytest.approx((4, 10.4))


def test_the_agent_thinks_while_it_waits_and_may_think_better_of_it():
    steps = {0: [Step("train", 1, 1, 20, 20), Step("walk", 10)], 1: [Step("on", 2)]}
    steps |= {state: [Step("walk", state + 1)] for state in range(10, 14)}
    steps |= {state: [Step("on", state + 1, 0)] for state in range(2, 9)}
    problem = Table(steps, {14}, dict.fromkeys(range(10, 14), 9))
    outcome = plan_and_act(problem, 40, rate=1, agent="act-at-once:order=greedy")
    assert outcome.success and "train" not in dict(outcome.actions)


def test_a_wrong_move_is_undone_by_the_way_back_and_nothing_is_expanded_again():
    steps = {0: [("in", 1), ("round", 3)], 1: [("in", 2), ("out", 0)], 2: [("out", 1)]}
    problem = Table(steps | {3: [("on", 4)]}, {4}, {3: 5})
    outcome = plan_and_act(problem, 20, rate=1, agent="act-at-once")
    assert [action for action, _ in outcome.actions] == ["in", "in", "out", "out", "round", "on"]
    assert problem.expanded == [0, 1, 2, 3]


def test_a_start_that_is_a_goal_needs_nothing():
    outcome = plan_and_act(Line(0), 1, rate=1)
    assert (outcome.success, outcome.actions, outcome.arrival, outcome.expansions) == (
        True,
        [],
        0,
        0,
    )


class Plateau(Line):
    """Any twenty steps, of four each time, reach a goal. Until then the estimate says nothing."""

    start = ()

    def steps(self, state):
        return [(step, (*state, step)) for step in range(4)]

    def estimate(self, state):
        return 1

    def is_goal(self, state):
        return len(state) == 20


def test_two_orders_cross_a_plateau_on_which_greedy_search_is_lost():
    greedy, deep, narrow = (
        plan_and_act(Plateau(), 100, rate=10, agent=f"plan-first:order={order}")
        for order in ("greedy", "deep", "narrow")
    )
    assert (greedy.success, deep.success, narrow.success) == (False, True, True)
    # Siblings keep the keys that they were given until the turn ends, so `deep` tries a few.
    assert narrow.expansions == 20 and deep.expansions <= 4 * 20


def test_the_rule_goes_deep_on_a_harmless_plateau_and_else_takes_turns():
    def orders(problem):
        search, chosen = Episode(problem, 100, 2), []
        for _ in range(4):
            search.step(action := rule(search.observation[None]).item())
            chosen.append(ORDERS[action % len(ORDERS)])
        return chosen

    slope = Table({k: [(k, k + 1)] for k in range(50)}, {50}, {k: 50 - k for k in range(50)})
    assert orders(Plateau()) == ["deep"] * 4
    assert orders(slope) == ["corrected", "narrow"] * 2


def test_a_hundred_thousand_expansions_fit_in_one_action():
    class Wide(Line):
        def steps(self, state):
            return [(0, 2 * state + 1), (1, 2 * state + 2)] if state < 2**17 else []

    outcome = plan_and_act(Wide(2**17), 40, rate=100_000, agent="plan-first:order=potential")
    assert outcome.success and len(outcome.actions) == 17 and outcome.expansions > 30_000


@pytest.mark.parametrize("rate", [math.inf, 3000])
def test_better_ways_into_a_large_search_are_found_but_not_passed_on_at_once(rate):
    """The estimate leads a greedy search the long way round, in rows, and the deadline is tight."""

    class Rows:
        start = (0, 0)

        def steps(self, at):
            near = ((at[0] + x, at[1] + y) for x, y in ((0, 1), (1, 0), (0, -1), (-1, 0)))
            return [(cell, cell) for cell in near if min(cell) >= 0 and max(cell) < 80]

        def estimate(self, at):
            return abs(at[0] + at[1] - 79) / 100 + abs(at[0] - at[1]) % 7 / 1000 + 0.001

        def is_goal(self, at):
            return at == (79, 79)

    search = Episode(Rows(), 162, rate)
    while search.status == SEARCHING:
        search.step(ORDERS.index("greedy"))
    assert search.expected(search.aim()) <= 162
    assert 4096 < search.tree.reopenings <= 4097 + search.clock.expansions


class Endless(Line):
    def steps(self, state):
        return ((n, n) for n in itertools.count(1))


@pytest.mark.parametrize(
    ("problem", "options", "reason"),
    [
        (Line(), {}, "out of time"),
        (Line(30), {"rate": 100}, "out of time"),
        (Line(3), {"rate": 0.01}, "out of time"),
        (Table({0: [("on", 1)]}, {2}), {}, "no way left"),
        (Table({0: [("on", 1)]}, {1}, {0: math.inf}), {}, "no way left"),
        (Table({0: [("gone", 1, 1, 0, 0.1)]}, {1}), {}, "no way left"),
        (Line(duration=0), {"rate": 1e6, "max_states": 3000}, "limit of states.*max_states"),
        (Endless(), {"max_states": 3000}, "limit of states"),
    ],
)
@pytest.mark.parametrize("agent", ["plan-first", "act-at-once"])
def test_a_failure_says_why(problem, options, reason, agent):
    outcome = plan_and_act(problem, 20, agent=agent, **{"rate": 2} | options)
    assert not outcome.success
    assert re.search(reason, outcome.reason)


def test_states_that_grow_without_end_stop_the_search_before_memory_does(monkeypatch):
    monkeypatch.setattr("cope_gym.live.workspace.BYTES_A_STATE", 10)

    class Growing(Line):
        start = b""

        def steps(self, state):
            yield "more", state + b"x" * 20, 0

        def estimate(self, state):
            return 1

    outcome = plan_and_act(Growing(), 1, rate=8000, agent="plan-first")
    assert "limit" in outcome.reason and outcome.expansions < 8000


def broken(**members):
    problem = Line(3)
    vars(problem).update(members)
    return problem


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (object(), "no member 'start'"),
        (Line, r"not the class: pass Line\(\)"),
        (broken(estimate=3), "estimate must be a function"),
        (broken(start=[0]), r"start is the state \[0\], which cannot be hashed"),
        (
            broken(steps=lambda s: [("a", [s])]),
            r"steps\(0\) leads to the state \[0\], which cannot",
        ),
        (broken(steps=lambda s: None), r"steps\(0\) gave None"),
        (broken(steps=lambda s: ["ab"]), r"steps\(0\) gave 'ab': a step must be"),
        (broken(steps=lambda s: [("a",)]), "a step must be"),
        (broken(steps=lambda s: [("a", 1, 1, 0, 9, 9)]), "a step must be"),
        (broken(steps=lambda s: [["a", 1]]), "a step must be"),
        (broken(steps=lambda s: [("a", s + 1, 1 - 2 * s)]), r"steps\(1\) gave .* not negative"),
        (broken(steps=lambda s: [("a", 1, math.inf)]), "duration must be finite"),
        (broken(steps=lambda s: [("a", 1, "2")]), "duration must be a number"),
        (broken(steps=lambda s: [("a", 1, 1, None)]), "earliest must be a number"),
        (broken(steps=lambda s: [("a", 1, 1, 0, math.nan)]), "latest must be a number"),
        (broken(estimate=lambda s: math.nan if s else 1), r"estimate\(1\) gave nan"),
        (broken(estimate=lambda s: None), r"estimate\(0\) gave None"),
    ],
)
def test_a_bad_problem_is_refused_with_the_member_and_the_state(problem, message):
    with pytest.raises(CopeError, match=message):
        plan_and_act(problem, 9, rate=5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"deadline": 0}, "deadline must be more than 0"),
        ({"deadline": math.nan}, "deadline must be a finite"),
        ({"rate": -1}, "rate must be more than 0"),
        ({"act": "go"}, "act must be a function"),
        ({"max_states": 0}, "max_states must be at least 1"),
        ({"agent": "plan-frist"}, "did you mean 'plan-first'"),
        ({"agent": "plan-first:order=gredy"}, "did you mean 'greedy'"),
        ({"agent": "ppo-live:path=missing.npz"}, "missing.npz: no such file"),
        ({"agent": 3}, "no agent of the live search"),
        ({"agent": lambda _: 10}, "the agent's action 10"),
    ],
)
def test_a_bad_argument_is_refused(options, message):
    with pytest.raises(CopeError, match=message):
        plan_and_act(Line(3), **{"deadline": 9, "rate": 5} | options)


@pytest.mark.parametrize("member", ["steps", "estimate", "is_goal"])
def test_an_error_in_the_users_code_keeps_its_traceback(member):
    def mistake(state):
        return len(state)

    with pytest.raises(TypeError, match="has no len") as caught:
        plan_and_act(broken(**{member: mistake}), 9, rate=5)
    assert caught.traceback[-1].name == "mistake"


def test_numbers_of_any_type_are_taken():
    problem = broken(
        steps=lambda s: [Step("on", s + 1, np.float32(0.5), np.int64(1))],
        estimate=lambda s: np.int8(1 - s),
    )
    assert plan_and_act(problem, 9, rate=100).arrival == 2.5


def test_the_picture_shows_the_actions_by_name_and_replaces_no_file(tmp_path):
    problem = Table({0: [("$fly$", 1, 4)], 1: [("start", 2, 0)]}, {2})
    plan_and_act(problem, 9, rate=1).plot(path := tmp_path / "run.svg")
    text = path.read_text()
    assert all(words in text for words in ("$fly$", "deadline, 9", "thinking", "On time"))
    failed = plan_and_act(problem, 0.5, rate=1)
    with pytest.raises(CopeError, match="exists"):
        failed.plot(path)
    failed.plot(path, overwrite=True)
    assert "Failed: out of time" in path.read_text()
