import json
import random

import pytest

from cope_agents import evaluate, solve
from cope_agents.solver.text import describe_policy
from cope_gym import CopeError, State, make_family
from cope_gym.files import json_format
from helpers import DATA, random_instance, scaled
from plain_model import Model, Plain

SMALL = [json.loads(line) for line in (DATA / "small.jsonl").read_text().splitlines()]


def near(value):
    return pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize(
    ("limit", "concurrency", "value"),
    [(30, True, 0.85), (30, False, 0.25), (25, True, 0.5), (25, False, 0)],
)
def test_airport(limit, concurrency, value):
    solution = solve(make_family("airport", limit=limit)(0), concurrency=concurrency)
    assert (solution.value, solution.upper_bound, solution.stopped) == (
        near(value),
        near(value),
        None,
    )
    assert evaluate(solution.policy, solution.instance).success == near(value)


def test_known_optima_are_found_and_achieved():
    assert len(SMALL) == 100
    for known in SMALL:
        instance = json_format.parse(json.dumps(known["instance"]), "small")
        assert solve(instance).value == near(known["optimum"])
        assert solve(scaled(instance, 1009)).value == near(known["optimum"])
        assert solve(instance, concurrency=False).value == near(
            known["optimum_without_concurrency"]
        )
        assert evaluate("optimal", instance).success == near(known["optimum"])


def test_the_authors_instances(authors, reference):
    for name, known in reference["optimal_values"].items():
        assert evaluate("optimal", authors[name]).success == near(known["optimum"])
        alone = solve(authors[name], concurrency=False)
        assert alone.value == near(known["optimum_without_concurrency"])


@pytest.mark.parametrize("decisions", ["unit", "checkpoint"])
def test_action_values_in_any_state_equal_the_plain_models(decisions):
    for seed in range(80):
        instance, source = random_instance(seed), random.Random(seed)
        model, solution = Model(instance, decisions == "checkpoint"), solve(instance)
        others = [(1, State(instance, decisions))]
        while others and not (state := source.choice(others)[1]).done:
            spent = tuple(map(state.spent.get, range(model.count)))
            plain = Plain(state.clock, state.wait, state.started, spent)
            expected = {action: model.value_of(plain, action) for action in model.legal(plain)}
            assert solution.action_values(state) == near(expected)
            assert solution.state_value(state) == near(model.optimum(plain))
            others = state.outcomes(source.choice(state.legal_actions())).others


@pytest.mark.parametrize(
    ("limit", "reason"), [({"time_limit": 0}, "time"), ({"memory_limit": 1}, "memory")]
)
def test_a_stopped_search_brackets_the_optimum_and_plays_its_value(limit, reason):
    stopped = 0
    for instance in make_family("puzzle15:num_processes=10:buckets=none").instances(10, "train"):
        optimum, rough = solve(instance).value, solve(instance, **limit)
        assert rough.value - 1e-9 <= optimum <= rough.upper_bound + 1e-9
        played = evaluate(rough.policy, instance)
        assert played.success >= rough.value - 1e-9 > 0 and played.illegal == 0
        stopped += rough.stopped == reason
    assert stopped


def test_values_are_refused_rather_than_guessed(airport):
    hard = make_family("puzzle15:num_processes=40:buckets=none")(0)
    solution = solve(hard, memory_limit=1)
    with pytest.raises(CopeError, match="larger memory_limit"):
        solution.state_value(State(hard))
    with pytest.raises(CopeError, match="another instance"):
        solution.action_values(State(airport))


def test_the_policy_in_words(airport):
    lines = describe_policy(solve(airport))
    assert lines[:2] == ["1. At time 0:", "   compute taxi for 4, until time 4"]
    assert "   execute ride train from time 6 to 28" in lines
