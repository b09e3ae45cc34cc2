"""`cope plan`, and the script that scores agents on PDDL tasks."""

import json
import os
import runpy
import shlex
import signal
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import psutil
import pytest

from cope_gym import load_pddl
from helpers import COPE, IPC, ROOT, run_python, wait_until

EXAMPLES = ROOT / "docs" / "examples"
FERRY = [EXAMPLES / "ferry" / name for name in ("domain.pddl", "task.pddl")]
COURIER = [EXAMPLES / "courier" / name for name in ("domain.pddl", "task.pddl")]
SCRIPT = runpy.run_path(str(ROOT / "scripts" / "pddl_table.py"))
PLAN = [
    "(collect letter depot)",
    "(ride depot market)",
    "(ride market harbour)",
    "(deliver letter harbour)",
]
FIRST = ["--agent", "plan-first"]


@pytest.fixture
def huge(tmp_path):
    """A task that takes hours to ground."""
    domain, task, objects = tmp_path / "d.pddl", tmp_path / "t.pddl", map("o{}".format, range(40))
    domain.write_text(
        """(define (domain d) (:predicates (p ?a ?b ?c ?d ?e ?f))
        (:action a :parameters (?a ?b ?c ?d ?e ?f) :effect (p ?a ?b ?c ?d ?e ?f)))"""
    )
    task.write_text(
        f"(define (problem t) (:domain d) (:objects {' '.join(objects)}) (:init) (:goal (and)))"
    )
    return domain, task


def test_json_on_a_simulated_clock(cope):
    result = cope("plan", *COURIER, "--deadline", 9, "--rate", 8, *FIRST, "--json")
    starts = [0.5, 1.5, 4, 8]  # Four expansions, and then the costs 1, 2.5 and 4.
    assert json.loads(result.stdout) == {
        "success": True,
        "actions": [{"action": a, "start": t} for a, t in zip(PLAN, starts, strict=True)],
        "planned": 0.5,
        "arrival": 8.5,
        "expansions": 4,
        "reason": None,
    }


def test_the_real_clock_counts_grounding_and_each_action_is_one_argument(cope):
    act = shlex.join(["sh", "-c", 'echo "$# $1" >> log', "robot"])
    options = "--deadline", 60, "--action-time", 0.01, "--act", act, "--plot", "run.png"
    outcome = json.loads(cope("plan", *COURIER, *options, *FIRST, "--json").stdout)
    actions = [each["action"] for each in outcome["actions"]]
    assert SCRIPT["checker"](*COURIER)(actions)
    assert 0.02 < outcome["planned"] <= outcome["arrival"] - 0.08 + 1e-9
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


def test_grounding_ends_at_the_deadline(cope, huge):
    result = cope("plan", *huge, "--deadline", 0.3, "--json", "--plot", "run.svg", status=1)
    outcome = json.loads(result.stdout)
    assert outcome["reason"] == "out of time while reading and grounding the task"
    assert (outcome["actions"], outcome["expansions"]) == ([], 0)
    assert "grounding" in Path("run.svg").read_text()


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_grounding_ends_with_the_command(huge, sent, status):
    with subprocess.Popen([*COPE, "plan", *huge, "--deadline", "9", "--rate", "1"]) as process:
        children = psutil.Process(process.pid).children
        wait_until(
            lambda: any(
                child.memory_info().rss > 40e6
                for child in children()[:1]
                if "engine.py" in child.cmdline()[-1]
            )
        )
        (engine,) = children()
        process.send_signal(sent)
    assert process.returncode == status
    wait_until(lambda: not engine.is_running() or engine.status() == psutil.STATUS_ZOMBIE, 10)


def test_the_hash_seed_changes_nothing():
    code = f"""import cope_gym
for files in {[[*map(str, FERRY)], [*map(str, COURIER)]]}:
    problem = cope_gym.load_pddl(*files)
    print([(problem.steps(state), problem.estimate(state)) for state in range(8)])"""
    assert len({run_python(code, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"}) == 1


def test_the_second_library_tells_plans_apart():
    reaches_goal = SCRIPT["checker"](*COURIER)
    assert reaches_goal(PLAN) and not reaches_goal(PLAN[:-1])
    with pytest.raises(ValueError, match="cannot be applied"):
        reaches_goal(PLAN[1:])


def test_a_second_library_accepts_plans_for_the_competitions_tasks(tmp_path):
    if not (archive := IPC.with_name("pddl.tar.xz")).exists():
        pytest.skip("the planning competitions' tasks are not in this repository")
    with tarfile.open(archive) as files:
        files.extractall(tmp_path, filter="data")
    domains = sorted(tmp_path.glob("*/*/domain.pddl"))
    assert len(domains) == 7
    for domain in domains:
        task = domain.with_name("task01.pddl")
        plan = SCRIPT["search"](load_pddl(domain, task), 0, 5000).actions
        assert SCRIPT["checker"](domain, task)(plan)


def test_the_script_plays_and_leaves_out_what_it_cannot_solve(monkeypatch, capsys):
    options = "--agents plan-first --episodes 2 --limit"
    for limit, counted in ((6, "0 of 1"), (100, "1 of 1")):
        monkeypatch.setattr(sys, "argv", ["", str(EXAMPLES), *options.split(), str(limit)])
        SCRIPT["main"]()
        printed = capsys.readouterr().out
        assert "| courier | 1 of 1 |" in printed and f"| ferry | {counted} |" in printed


def test_the_table_pairs_agents_by_task():
    shares = np.zeros((2, 2 + len(SCRIPT["CONSTANTS"])))
    shares[:, 0], shares[:, 1], shares[:, 3] = (0.2, 0.4), (0.3, 0.5), (1, 0.8)
    rows = list(SCRIPT["table"](["a", "b"], {"d": shares}, {"d": 3}))
    assert rows[2] == f"| d | 2 of 3 | 0.30 | 0.40 | 0.90 (`{SCRIPT['CONSTANTS'][1]}`) |"
    assert rows[3].startswith("| **all** | 2 of 3 | 0.300 ± 1.271 |")  # Student's 12.71 times 0.1
    assert rows[4] == "| gain on a |  |  | +0.100 ± 0.000 | +0.600 ± 2.541 |"
