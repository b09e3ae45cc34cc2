import json
from xml.etree import ElementTree

import pytest

from cope_agents import Agent, evaluate, explain, solve
from cope_agents.baselines.solver.solution import Solution
from cope_gym import CopeError, Instance, Process, make_family
from helpers import random_instance, scaled
from user_agents import Picks

INSTANCES = [
    *(random_instance(seed) for seed in range(25)),
    *(scaled(random_instance(seed), 7) for seed in range(25, 35)),
    *make_family("routes", timetabled=0.5).instances(3),
]


class Stubborn(Agent):
    """Illegal as soon as process 0 is out."""

    deterministic, decisions = True, "checkpoint"

    def act(self, state):
        return 0

    def stretch(self, state):
        return 0, 1000


class StubbornInUnits(Stubborn):
    decisions = "unit"


@pytest.mark.parametrize(
    "agent", ["bgs", "de-rr", "max-let-dp", "ppo", Picks(-1), Stubborn(), StubbornInUnits()]
)
def test_the_losses_sum_to_the_gap(agent):
    gaps = []
    for instance in INSTANCES:
        gaps.append(solve(instance).value - evaluate(agent, instance).success)
        found = explain(agent, instance)
        losses = [mistake["loss"] for mistake in found["mistakes"]]
        assert [sum(losses), found["gap"]] == pytest.approx([gaps[-1]] * 2, abs=1e-9)
        assert found["exact"] and losses == sorted(losses, reverse=True)
        for mistake in found["mistakes"]:
            assert mistake["action"] != mistake["best_action"]
            lost = mistake["best_value"] - mistake["value"]
            assert mistake["loss"] == pytest.approx(mistake["probability"] * lost)
    assert max(gaps) > 1e-4


def test_optimal_makes_no_mistake():
    assert not any(explain("optimal", instance)["mistakes"] for instance in INSTANCES)


def test_a_mistake_is_placed_at_the_unit_that_makes_it():
    """The slow plan can be put off for three units, and no longer."""
    slow, useless = Process(5, 8, name="slow"), Process({20: 0.1, "never": 0.9}, 20, name="faint")
    (mistake,) = explain(StubbornInUnits(), Instance([useless, slow]))["mistakes"]
    assert mistake["situation"] == "time 3; alive: faint (computed 3), slow"
    assert (mistake["done"], mistake["best"]) == ("compute faint", "compute slow")
    assert (mistake["probability"], mistake["loss"]) == pytest.approx((1, 0.9))


def test_a_sampled_agent_gets_an_estimate():
    class Undeclared(Picks):
        deterministic = False

    likely = Process({1: 0.6, "never": 0.4}, {-1: 0.2, 9: 0.8})
    instance = Instance(
        [likely, Process({2: 0.5, 4: 0.5}, {3: 0.5, 5: 0.5}), Process(3, {-1: 0.1, 4: 0.9})]
    )
    truth, found = (explain(agent, instance) for agent in (Picks(0), Undeclared(0)))
    assert not found["exact"] and found["stderr"] < 0.01 < truth["gap"]
    assert sum(mistake["loss"] for mistake in found["mistakes"]) == pytest.approx(found["gap"])
    assert found["gap"] == pytest.approx(truth["gap"], abs=3 * found["stderr"] + 1e-9)


def test_a_solver_that_did_not_finish_is_reported(cope, monkeypatch, airport):
    printed = cope("explain", "deadends:num_processes=16", "--agent=bgs", "--time-limit=0").stdout
    assert "upper bound" in printed and "the solver stopped at its time limit" in printed

    def stop(solution, state):
        raise CopeError("the time limit was reached")

    monkeypatch.setattr(Solution, "state_value", stop)
    found = explain("bgs", airport)
    assert "a state that the agent reaches" in found["stopped"] and found["gap"] == pytest.approx(
        0.6
    )


def test_the_command_tells_and_draws_the_mistakes(cope, tmp_path):
    Instance([Process(4, 4, name="$x^$ <b>"), Process({1: 0.5, "never": 0.5}, 1)]).save("i.json")
    options = "explain", "i.json", "--agent=user_agents:Picks:which=-1"
    assert "best: compute $x^$ <b>, which keeps 1.0000" in cope(*options, "--plot=a.svg").stdout
    drawn = " ".join(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert "compute p1, but best is to compute $x^$ <b>" in drawn and "0.5000" in drawn
    (row,) = json.loads(cope(*options, "--json").stdout)["results"]
    assert (row["instance"], row["gap"], row["mistakes"][0]["loss"]) == ("i", 0.5, 0.5)
