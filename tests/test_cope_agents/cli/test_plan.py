"""`cope plan`."""

import json
import os
import shlex
from pathlib import Path

import pytest

from helpers import ROOT, run_python

EXAMPLES = ROOT / "docs" / "examples"
FERRY = [EXAMPLES / "ferry" / name for name in ("domain.pddl", "task.pddl")]
COURIER = [EXAMPLES / "courier" / name for name in ("domain.pddl", "task.pddl")]
PLAN = [
    "(collect letter depot)",
    "(ride depot market)",
    "(ride market harbour)",
    "(deliver letter harbour)",
]
FIRST = ["--agent", "plan-first"]


def test_json_on_a_simulated_clock(cope):
    result = cope("plan", *COURIER, "--deadline", 9, "--rate", 8, *FIRST, "--json")
    starts = [0.125, 1.125, 3.625, 7.625]  # One expansion, and then the costs 1, 2.5 and 4.
    assert json.loads(result.stdout) == {
        "success": True,
        "actions": [{"action": a, "start": t} for a, t in zip(PLAN, starts, strict=True)],
        "planned": 0.125,
        "arrival": 8.125,
        "expansions": 1,
        "reason": None,
    }


def test_the_real_clock_counts_grounding_and_each_action_is_one_argument(cope):
    act = shlex.join(["sh", "-c", 'echo "$# $1" >> log', "robot"])
    options = "--deadline", 60, "--action-time", 0.01, "--act", act, "--plot", "run.png"
    outcome = json.loads(cope("plan", *COURIER, *options, *FIRST, "--json").stdout)
    actions = [each["action"] for each in outcome["actions"]]
    assert actions in (PLAN, [PLAN[0], "(ride depot harbour)", PLAN[-1]])
    assert 0 < outcome["planned"] <= outcome["arrival"] - 0.08 + 1e-9
    assert "already exists" in cope("plan", *COURIER, *options, status=1).stderr
    assert Path("log").read_text().splitlines() == [f"1 {action}" for action in actions]


@pytest.mark.parametrize(
    ("options", "message", "printed"),
    [
        ("--deadline 7", "Failed: ", []),
        ("--deadline 9 --max-states 2", "raise --max-states", []),
        ("--deadline 9 --act false", f"the command for {PLAN[0]} exited with status 1", PLAN[:1]),
        ("--deadline 9 --act nowhere", "--act: there is no program 'nowhere'", []),
        ("--deadline 9 --plot run.txt", "must end in .png", []),
        ("--deadline 9 --action-time 0", "--action-time must be more than 0", []),
        ("--deadline nan", "deadline must be a finite number", []),
    ],
)
def test_failures(cope, options, message, printed):
    result = cope("plan", *COURIER, "--rate", 8, *FIRST, *options.split(), status=1)
    assert message in result.stderr
    assert result.stdout.splitlines() == printed


def test_grounding_ends_at_the_deadline(cope):
    objects = [f"o{i}" for i in range(40)]  # There are 40 ** 6 actions.
    links = " ".join(f"(link {a} {b})" for a in objects for b in objects)
    Path("d.pddl").write_text(
        """(define (domain d) (:predicates (link ?a ?b) (p ?a ?b ?c ?d ?e ?f))
        (:action a :parameters (?a ?b ?c ?d ?e ?f) :effect (p ?a ?b ?c ?d ?e ?f)
          :precondition (and (link ?a ?b) (link ?c ?d) (link ?e ?f))))"""
    )
    Path("t.pddl").write_text(
        f"(define (problem t) (:objects {' '.join(objects)}) (:init {links}) (:goal (and)))"
    )
    result = cope(
        "plan", "d.pddl", "t.pddl", "--deadline", 0.1, "--json", "--plot", "run.svg", status=1
    )
    outcome = json.loads(result.stdout)
    assert outcome["reason"] == "out of time while reading and grounding the task"
    assert (outcome["actions"], outcome["expansions"]) == ([], 0)
    assert "grounding" in Path("run.svg").read_text()


def test_the_hash_seed_changes_nothing():
    code = f"""import cope_gym
for files in {[[*map(str, FERRY)], [*map(str, COURIER)]]}:
    problem = cope_gym.load_pddl(*files)
    print([(problem.steps(state), problem.estimate(state)) for state in range(8)])"""
    assert len({run_python(code, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"}) == 1
