import copy
import math
import multiprocessing
import os
import pickle
import re
import sys

import psutil
import pytest

from cope_gym import CopeError, load_pddl
from cope_gym.pddl import problem as module
from helpers import ROOT, wait_until

EXAMPLES = ROOT / "docs" / "examples"
FERRY = [EXAMPLES / "ferry" / name for name in ("domain.pddl", "task.pddl")]
COURIER = [EXAMPLES / "courier" / name for name in ("domain.pddl", "task.pddl")]
DOMAIN, TASK = (file.read_text() for file in COURIER)
HUGE = (  # 40 ** 6 actions
    """(define (domain d) (:predicates (p ?a ?b ?c ?d ?e ?f))
    (:action a :parameters (?a ?b ?c ?d ?e ?f) :effect (p ?a ?b ?c ?d ?e ?f)))""",
    f"""(define (problem t) (:domain d) (:objects {" ".join(f"o{i}" for i in range(40))})
    (:init) (:goal (p o0 o1 o2 o3 o4 o5)))""",
)


@pytest.fixture
def files(tmp_path):
    def write(domain=DOMAIN, task=TASK, encoding="utf-8"):
        (tmp_path / "d.pddl").write_bytes(domain.encode(encoding))
        (tmp_path / "t.pddl").write_bytes(task.encode(encoding))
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


def engines():
    return {p for p in psutil.Process().children() if "engine.py" in " ".join(p.cmdline())}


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


@pytest.mark.parametrize(
    ("encoding", "change"),
    [
        ("utf-8-sig", lambda text: text.upper().replace("\n", "\r\n").replace(" ", "\t")),
        ("utf-16", lambda text: text.replace("\n", " ; (é :derived\r").replace(" ", "\xa0")),
        ("cp1252", lambda text: "; Müller\n" + text.replace("(", "( ").replace(")", " )")),
        ("utf-8", lambda text: re.sub(r"\(:(req.*|metric.*cost\)\))|\(= \(total.*0\)", "", text)),
        (
            "utf-8",
            lambda text: text.replace(":typing", ":adl :fluents").replace("s pl", "s object pl"),
        ),
        ("utf-8", lambda text: text.replace("(:init", "(:init (not (at market))")),
        (
            "utf-8",
            lambda text: text.replace("(:action ride", "(:action nap :effect ()) (:action ride"),
        ),
    ],
)
def test_an_ordinary_file_reads_as_the_clean_one(files, courier, encoding, change):
    assert (change(DOMAIN), change(TASK)) != (DOMAIN, TASK)
    assert graph(load_pddl(*files(change(DOMAIN), change(TASK), encoding))) == courier


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(:action ride", "(:durative-action ride", "d.pddl: line 9: durative actions"),
        ("(:action ride", "(:derived (a) (b)) (:action ride", "derived predicates"),
        (":typing", ":open-world", "line 3: the requirement ':open-world' is not supported"),
        ("(at ?p) (lies", "(> (fuel) 1) (lies", "line 16: numeric fluents"),
        ("(at ?p) (lies", "(= (fuel) 1) (lies", "line 16: numeric conditions"),
        ("(total-cost) 1", "(fuel) 1", "line 17: numeric fluents"),
        ("(increase (total-cost) 1)", "(when (at ?p) (increase (total-cost) 1))", "costs inside"),
        ("(?from ?to - place)", "(?from ?to - (either place parcel))", "line 10: (either"),
        ("(at depot)", "(at 5 (at depot))", "t.pddl: line 6: timed initial literals"),
        ("minimize", "maximize", "t.pddl: line 13: metrics other than"),
        (":effect", ":efect", "line 12: unknown keyword ':efect' (did you mean ':effect'?)"),
        ("(:objects", "(:object", "t.pddl: line 4: unknown section ':object'"),
        ("?from)) (at", "?from) (at", "line 9: a ')' is missing"),
        ("?from)) (at", "?from))) (at", "line 12: this ')' ends (define ...), but more follows"),
        ("(total-cost)))\n", "(total-cost))\n", "t.pddl: line 2: a '(' is never closed"),
        ("deliver", "collect", "line 19: the action 'collect' is defined twice"),
        ("letter", "café", "t.pddl: line 5: PDDL allows 'é' only in a comment"),
        ("(at depot)", "(= (minutes depot market) 1)", "line 7: (minutes depot market) has two"),
        ("(:goal (lies letter harbour))", "", "t.pddl: the task has no :goal"),
        ("(define (domain", "(define (problem", "this is a problem; give the domain first"),
        ("(at ?to)", "(att ?to)", 'd.pddl: line 12: The predicate with name "att" is undefined'),
        ("letter harbour", "leter harbour", 't.pddl: line 12: The object with name "leter"'),
        ("2.5", "2,5", "t.pddl: line 7: expected ')', at ',5)'"),
        ("cost) 1)", "cost) -1)", "cannot be grounded: (collect letter depot) has the cost -1"),
    ],
)
def test_bad_files_are_refused_with_place_and_cause(files, old, new, message):
    with pytest.raises(CopeError, match=re.escape(message)):
        load_pddl(*files(DOMAIN.replace(old, new), TASK.replace(old, new)))


def test_an_action_whose_cost_has_no_value_is_left_out(files):
    with pytest.warns(UserWarning, match=r"\(minutes depot market\) has no value"):
        problem = load_pddl(*files(task=TASK.replace("(= (minutes depot market) 2.5)", "")))
    assert [duration for _, _, duration in problem.steps(0)] == [1, 20]


def test_bad_arguments(monkeypatch):
    with pytest.raises(CopeError, match=r"nowhere\.pddl: no such file"):
        load_pddl(FERRY[0], "nowhere.pddl")
    with pytest.raises(CopeError, match="action_time must be more than 0"):
        load_pddl(*FERRY, action_time=0)
    monkeypatch.setitem(sys.modules, "pymimir", None)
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


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_leaves_the_original_alone(courier):
    problem = load_pddl(*COURIER)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(graph(problem) != courier)
    )
    child.start()
    child.join()
    assert (child.exitcode, graph(problem)) == (0, courier)


def test_a_crash_is_an_error_and_the_problem_recovers(courier):
    before = engines()
    problem = load_pddl(*COURIER)
    problem.steps(0)
    (engine,) = engines() - before
    engine.kill()
    with pytest.raises(CopeError, match="pymimir crashed"):
        problem.steps(1)
    assert graph(problem) == courier
    del problem
    wait_until(lambda: engines() <= before, 10)


def test_grounding_stops_at_the_limits_of_time_and_memory(files, monkeypatch):
    before = engines()
    with pytest.raises(module.OutOfTimeError):
        module.PddlProblem(*files(*HUGE), action_time=1, seconds=0.3)
    monkeypatch.setattr(module, "_SHARE_OF_MEMORY", 60e6 / psutil.virtual_memory().available)
    with pytest.raises(CopeError, match=r"t\.pddl: too large to ground"):
        load_pddl(*files(*HUGE))
    assert engines() <= before
