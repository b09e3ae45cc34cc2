import copy
import math
import multiprocessing
import os
import pickle
import re
import sys

import pytest

from cope_gym import CopeError, load_pddl
from cope_gym.pddl.problem import PddlProblem
from helpers import ROOT

EXAMPLES = ROOT / "docs" / "examples"
FERRY = [EXAMPLES / "ferry" / name for name in ("domain.pddl", "task.pddl")]
COURIER = [EXAMPLES / "courier" / name for name in ("domain.pddl", "task.pddl")]
DOMAIN, TASK = (file.read_text() for file in COURIER)


@pytest.fixture
def files(tmp_path):
    def write(domain=DOMAIN, task=TASK):
        (tmp_path / "d.pddl").write_text(domain)
        (tmp_path / "t.pddl").write_text(task)
        return tmp_path / "d.pddl", tmp_path / "t.pddl"

    return write


def graph(problem):
    """Every state, with all that the problem says of it."""
    found, states = [], [problem.start]
    for state in states:
        found.append(
            (steps := problem.steps(state), problem.estimate(state), problem.is_goal(state))
        )
        states += dict.fromkeys(after for _, after, _ in steps if after not in states)
    return found


def walk(problem, *actions):
    state = problem.start
    for wanted in actions:
        (state,) = (after for action, after, _ in problem.steps(state) if action == wanted)
    return state


@pytest.fixture(scope="module")
def courier():
    return graph(load_pddl(*COURIER))


def test_without_costs_each_action_lasts_the_action_time(capfd):
    problem = load_pddl(*FERRY, action_time=0.25)
    assert problem.steps(0) == [("(sail isle east)", 1, 0.25), ("(sail isle west)", 2, 0.25)]
    assert problem.estimate(0) == 6 * 0.25  # Sail twice, board twice, land twice.
    everything = graph(problem)
    assert len(everything) == 3 * (4 * 4 - 1)  # The ferry's port; the cars, not both aboard.
    assert [estimate for _, estimate, goal in everything if goal] == [0] * 3
    assert capfd.readouterr() == ("", "")


def test_costs_are_durations_and_the_estimate_adds_them():
    problem = load_pddl(*COURIER, action_time=2)
    assert [duration for _, _, duration in problem.steps(0)] == [2, 40, 5]
    assert problem.estimate(0) == 2 * (1 + 2.5 + 4 + 0.5)
    assert problem.estimate(walk(problem, "(ride depot harbour)")) == math.inf


def test_equal_costs_scale_the_estimate(files):
    domain = re.sub(r"\(total-cost\) (\(minutes \?from \?to\)|[\d.]+)", "(total-cost) 3", DOMAIN)
    assert load_pddl(*files(domain)).estimate(0) == 3 * 3


def test_a_goal_that_nothing_changes(files):
    problem = load_pddl(
        *files(task=TASK.replace("(lies letter harbour)", "(street harbour depot)"))
    )
    assert (problem.estimate(0), problem.is_goal(0)) == (math.inf, False)


@pytest.mark.parametrize("cost", ["", "(increase (total-cost) 2)"])
def test_quantifiers_and_conditional_effects(files, cost):
    domain = f"""(define (domain d) (:predicates (on ?x) (done)) (:functions (total-cost))
      (:action flip :parameters (?x) :effect (forall (?y) (and
        (when (and (not (= ?x ?y)) (on ?y)) (not (on ?y)))
        (when (and (not (= ?x ?y)) (not (on ?y))) (on ?y)))))
      (:action stop :precondition (or (done) (forall (?x) (on ?x))) :effect (and (done) {cost})))"""
    task = "(define (problem t) (:domain d) (:objects a b c) (:init (on a)) (:goal (done)))"
    problem = load_pddl(*files(domain, task))
    assert [action for action, _, _ in problem.steps(0)] == ["(flip a)", "(flip b)", "(flip c)"]
    assert walk(problem, "(flip b)", "(flip b)") == 0
    assert problem.is_goal(walk(problem, "(flip a)", "(stop)", "(stop)"))
    assert [len(steps) for steps, _, _ in graph(problem)].count(4) == 1 + 4


def test_an_action_whose_cost_has_no_value_is_left_out(files):
    with pytest.warns(UserWarning, match=r"\(minutes depot market\) has no value"):
        problem = load_pddl(*files(task=TASK.replace("(= (minutes depot market) 2.5)", "")))
    assert [duration for _, _, duration in problem.steps(0)] == [1, 20]


def test_bad_arguments(monkeypatch):
    with pytest.raises(CopeError, match=r"nowhere\.pddl: no such file"):
        load_pddl(FERRY[0], "nowhere.pddl")
    with pytest.raises(CopeError, match="action_time must be more than 0"):
        load_pddl(*FERRY, action_time=0)
    monkeypatch.setitem(sys.modules, "clingo", None)
    with pytest.raises(CopeError, match=re.escape("cope-gym[pddl]")):
        load_pddl(*FERRY)


def test_a_copy_knows_the_states_met_so_far():
    problem = load_pddl(*FERRY)
    state = walk(problem, "(sail isle west)", "(board van west)")
    copies = [pickle.loads(pickle.dumps(problem)), copy.copy(problem)]
    expected = problem.steps(state), graph(problem)
    assert [(each.steps(state), graph(each)) for each in copies] == [expected] * 2
    with pytest.raises(CopeError, match="-1 is not a state of"):
        problem.steps(-1)


def test_a_problem_that_the_first_release_pickled_still_opens():
    problem = PddlProblem.__new__(PddlProblem)
    files = dict(zip(("domain", "task"), COURIER, strict=True))
    texts = {"_files": files, "_arguments": (DOMAIN, TASK, True), "_action_time": 2}
    problem.__setstate__(texts | {"_expanded": [0, 1]})
    assert {"(at market)", "(carried letter)"} < problem.facts(5)
    assert problem.estimate(5) == 2 * (4 + 0.5)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_leaves_the_original_alone(courier):
    problem = load_pddl(*COURIER)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(graph(problem) != courier)
    )
    child.start()
    child.join()
    assert (child.exitcode, graph(problem)) == (0, courier)


def test_supporters_are_chosen_by_cost_and_an_action_is_paid_once(files):
    domain = """(define (domain d) (:predicates (on ?x) (wired ?x) (live))
      (:action main :effect (and (forall (?x) (when (and (live) (wired ?x)) (on ?x)))
                                 (increase (total-cost) 2)))
      (:action cut :parameters (?x) :effect (and (not (wired ?x)) (increase (total-cost) 1)))
      (:action connect :effect (and (live) (increase (total-cost) 0.25)))
      (:action rewire :effect (and (forall (?x) (on ?x)) (increase (total-cost) 2.5))))"""
    task = """(define (problem t) (:domain d) (:objects a b c)
      (:init (wired a) (wired b) (wired c)) (:goal (forall (?x) (on ?x))))"""
    problem = load_pddl(*files(domain, task))
    assert problem.estimate(0) == 2.25
    assert problem.estimate(walk(problem, "(cut a)", "(cut b)", "(cut c)")) == 2.5


def test_state_is_the_inverse_of_facts():
    problem = load_pddl(*COURIER)
    states = range(len(graph(problem)))
    assert [problem.state(problem.facts(state)) for state in states] == list(states)
    facts = problem.facts(0)
    assert {"(at depot)", "(lies letter depot)", "(street depot market)"} <= facts
    moved = problem.state([*facts - {"(at depot)"}, "( AT  market )"])
    assert moved == walk(problem, "(ride depot market)")
    nowhere = problem.state(facts - {"(at depot)"})
    assert (nowhere, problem.steps(nowhere)) == (len(states), [])
    for wrong, message in [
        (facts - {"(street depot market)"}, "'(street depot market)' is missing"),
        (facts | {"(at moon)"}, "'(at moon)' is no fact that can hold"),
        ("(at depot)", "facts must be a set of texts"),
        ([("at", "depot")], "a fact must be a text"),
    ]:
        with pytest.raises(CopeError, match=re.escape(message)):
            problem.state(wrong)


def test_numbers_and_derived_predicates_are_among_the_facts(files):
    domain = """(define (domain d) (:predicates (full)) (:functions (charge))
      (:derived (full) (>= (charge) 2))
      (:action plug :precondition (not (full)) :effect (increase (charge) 1.5)))"""
    task = "(define (problem t) (:domain d) (:init (= (charge) 0)) (:goal (full)))"
    problem = load_pddl(*files(domain, task))
    end = walk(problem, "(plug)", "(plug)")
    assert (problem.estimate(0), problem.facts(end)) == (1, {"(= (charge) 3)", "(full)"})
    assert problem.state({"(= (charge) 3.0)"}) == end
    assert problem.state({"(= (charge) -0)", "(full)"}) == 0
    assert problem.estimate(problem.state([])) == 1  # The charge is undefined, so no step applies.
    assert problem.steps(problem.state([])) == []
