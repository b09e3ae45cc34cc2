"""Planners from a file: Fast Downward, pyperplan, and shell scripts for what those seldom do."""

import json
import re
import runpy
import shutil
import sys
from pathlib import Path
from random import Random

import pytest

import cope_agents
from cope_agents.baselines.scheduled.schedule import Schedule
from cope_gym import Instance, Process
from helpers import ROOT

EXAMPLE = ROOT / "scripts" / "portfolio"
TASK = """(define (problem one) (:domain courier) (:objects a b - town p - parcel v - van)
(:init ROAD (parked v a) (lies p a)) (:goal (lies p b)))"""
PLAN = "(collect v p a)\n(drive v a b)\n(deliver v p b)\n"
ODD = "a b; $(touch x) 'c' {here} é.pddl"


def turns(deadline=30, **times):
    steps = [{"process": name, "time": time} for name, time in times.items()]
    Schedule(steps, deadline).save("plan.json", overwrite=True)
    return "plan.json"


def script(text, **keys):
    return {"command": ["sh", "-c", text], "plan": "plan*"} | keys


@pytest.fixture
def tasks(planners):
    shutil.copy(EXAMPLE / "courier.pddl", "domain.pddl")
    Path(ODD).write_text(TASK.replace("ROAD", "(road a b)"))
    Path("no-road.pddl").write_text(TASK.replace("ROAD", ""))
    Path("typo.pddl").write_text(TASK.replace("ROAD", "(raod a b)"))


def fast(downward, alias):
    command = [*downward, "--alias", alias, "{here}/domain.pddl", "{task}"]
    return {"command": command, "plan": "sas_plan*", "unsolvable": [10, 11]}


def test_fast_downward_gives_its_plan_its_proof_or_its_reason(planners, tasks, downward, cope):
    file = planners(a=fast(downward, "seq-opt-lmcut"), b=fast(downward, "lama-first"))
    Schedule([{"process": name, "time": 0.05} for name in "ab" * 300], 30).save("plan.json")
    before = set(Path().iterdir())
    result = cope("run", "plan.json", ODD, "--planners", file)
    assert result.stdout == PLAN + "; cost = 3 (unit cost)\n" and "Warning" not in result.stderr
    assert set(Path().iterdir()) == before

    result = cope("run", turns(a=20, b=10), "no-road.pddl", "--planners", file, "--json", status=3)
    outcome = json.loads(result.stdout)
    assert (outcome["unsolvable"], outcome["plan"], [*outcome["planners"]]) == (True, None, ["a"])
    assert "unsolvable" in result.stderr and "Warning" not in result.stderr

    result = cope("run", "plan.json", "typo.pddl", "--planners", file, "--json", status=1)
    assert re.search("'a' exited with status 31: .*raod", result.stderr)
    assert "raod" in json.loads(result.stdout)["planners"]["b"]["output"]


def test_anytime_lama_wins_with_the_plan_that_it_has_at_the_deadline(planners, tasks, downward):
    Path("large.pddl").write_text(runpy.run_path(EXAMPLE / "tasks.py")["courier"](Random(2)))
    file = planners(lama=fast(downward, "lama"))
    outcome = cope_agents.run_planners(turns(3, lama=3), file, task="large.pddl")
    assert (outcome.winner, outcome.planners["lama"]["status"]) == ("lama", None)
    assert re.fullmatch(r"(\(.*\)\n)+; cost = \d+ .*\n", outcome.plan) and outcome.seconds < 3


def test_pyperplan_exits_with_0_whether_or_not_it_finds_a_plan(planners, tasks, cope):
    pytest.importorskip("pyperplan")
    # It writes its plan beside the task, so it gets a copy.
    copied = 'cp "$2" task.pddl && "$0" -m pyperplan "$1" task.pddl'
    files = ["{here}/domain.pddl", "{task}"]
    file = planners(
        a={"command": [sys.executable, "-m", "pyperplan", *files], "found": "Plan length"},
        b={"command": ["sh", "-c", copied, sys.executable, *files], "plan": "*.soln"},
    )
    result = cope("run", turns(a=15, b=15), "no-road.pddl", "--planners", file, status=1)
    assert result.stderr.count("No solution could be found") == 2 and not result.stdout
    assert cope("run", turns(b=30), ODD, "--planners", file).stdout == PLAN
    assert "Plan length: 3" in cope("run", turns(a=30), ODD, "--planners", file).stdout


@pytest.mark.parametrize(
    ("planner", "plan"),
    [
        (script("echo whole > plan; exit 1"), "whole\n"),
        (script("echo whole > plan; kill -SEGV $$"), "whole\n"),
        (script("for n in 8 9 10; do echo $n > plan.$n; done; sleep 60"), "10\n"),
        (script("echo whole > plan.1; exec 3> plan.2; echo half >&3; sleep 60"), "whole\n"),
        (script("echo whole > plan; sleep 0.1; exec 3> plan; echo half >&3; sleep 60"), "whole\n"),
        (script("echo a end > plan.1; echo b > plan.2; sleep 60", found="end$"), "a end\n"),
        (script("exec 3> plan; echo half >&3; sleep 60", found="half"), None),
        (script("exec 3> plan; echo half >&3; sleep 0.15; kill -KILL $$"), None),
        (script("echo wrong > plan; sleep 0.1; rm plan"), None),
        (script("touch plan; mkdir plan.d; echo printed"), None),
        ({"command": "echo unknown", "found": "^(un)?sat$"}, None),
        ({"command": "echo unsat", "found": "^(un)?sat$"}, "unsat\n"),
        ({"command": "sh -c 'echo sat; exit 1'", "found": "^(un)?sat$"}, None),
        ({"command": "sh -c 'ls -A; exit 10'", "success": [10, 20]}, ""),
    ],
)
@pytest.mark.filterwarnings("ignore:planner 'a'")
def test_only_a_whole_plan_wins(planners, planner, plan):
    seconds = 0.5 if "sleep 60" in str(planner) else 30
    outcome = cope_agents.run_planners(turns(seconds, a=seconds), planners(a=planner))
    assert (outcome.plan, outcome.winner) == (plan, None if plan is None else "a")


def test_a_plan_wins_when_its_turn_ends_and_an_executive_hears_of_it_at_once(planners):
    file = planners(a=script("echo whole > plan; sleep 60"), b="sleep 60")
    assert list(cope_agents.run_planners(turns(a=0.3, b=29), file).planners) == ["a"]
    executive = cope_agents.Executive(Instance([Process(5, 5, name="a")]), "rr")
    assert cope_agents.run_planners(executive, file, unit=10).plan == "whole\n"
    assert executive.clock == 1


def test_a_planner_that_stops_itself_hands_on_its_time(planners):
    file = planners(a={"command": "sh -c 'exit 23'", "stopped": 23}, b="echo plan")
    with pytest.warns(UserWarning, match="'a' ran into its own time limit"):
        assert cope_agents.run_planners(turns(a=20, b=10), file).winner == "b"


def test_a_task_stays_one_argument_and_a_plain_command_runs_here(planners, tasks, cope):
    file, task = planners(a="printf '%s|' {task} --in={here}"), Path(ODD).absolute()
    assert cope("run", turns(a=9), ODD, "--planners", file).stdout == f"{task}|--in={task.parent}|"
    assert (
        cope("run", "plan.json", ODD, "--planner", "a=ls {task} plan.json").stdout.count("\n") == 2
    )
    assert cope("run", "plan.json", "--planner", "a=echo {task}").stdout == "{task}\n"


@pytest.mark.parametrize(
    ("text", "task", "safe"),
    [
        ("cat {task}", "é-1.pddl", True),
        ("cat {task}", "a b", False),
        ('cat "{task}"', "a b", True),
        ('cat "{task}"', ODD, False),
        ("cat '{task}'", "$(touch x)", True),
        ("cat '{task}'", ODD, False),
    ],
)
def test_no_shell_reads_a_tasks_name(planners, cope, text, task, safe):
    for name in "plain", task:
        Path(name).write_text("plan")
    file = planners(a={"command": ["timeout", "9", "sh", "-ec", text]})
    result = cope("run", turns(a=9), task, "--planners", file, status=int(not safe))
    assert result.stdout == "plan" if safe else "line 2, [a] command: the shell" in result.stderr
    options = "--planners", file, "--limit", 9, "--out", "runs.csv"
    cope("measure", "plain", task, *options, status=int(not safe))
    assert Path("runs.csv").exists() == safe


@pytest.mark.parametrize(
    ("command", "warning"),
    [
        ("sh -e {here}/crlf.sh", "crlf.sh has Windows line ends"),
        ("timeout 9 {here}/crlf.sh", "crlf.sh has Windows line ends"),
        ("cat {here}/domian.pddl", r"line 2, \[a\] command: there is no file .*domian.pddl"),
    ],
)
def test_a_likely_mistake_gets_a_warning(planners, cope, command, warning):
    Path("crlf.sh").write_bytes(b"#!/bin/sh\r\nfalse\r\n")
    said = cope("run", turns(a=9), "--planners", planners(a=command), status=1).stderr
    assert re.search(warning, said)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("comand = 'true'", r"line 5, \[b\] comand: unknown key .*did you mean 'command'"),
        ("plan = 'x'", r"line 4, \[b\]: the key 'command' is missing"),
        ("command = 3", r"line 5, \[b\] command: a command is text"),
        ("command = 'absent'", r"line 5, \[b\] command: there is no program 'absent'"),
        ("command = './crlf.sh'", r"line 5, .* write \{here\}/crlf.sh"),
        ("command = '{here}/crlf.sh'", "line 5, .*crlf.sh has Windows line ends"),
        ("command = '{here}/old.py'", "line 5, .*old.py needs /absent/python2"),
        ("command = 'cat {problem}'", r"line 5, .* unknown placeholder '\{problem\}'"),
        ("command = 'cat {task}'", "line 5, .* so name the task"),
        ("command = 'true'\nfound = '('", r"line 6, \[b\] found: not a regular expression"),
        ("command = 'true'\nplan = '../x'", r"line 6, \[b\] plan: must be a pattern"),
        ("command = 'true'\nplan = '{task}.soln'", r"line 6, \[b\] plan: must be a pattern"),
        ("command = 'true'\nstopped = [1, 'x']", r"line 6, \[b\] stopped: .* must be a number"),
        ("command = 'true'\nunsolvable = 0", "line 4, .* 0 is in both success and unsolvable"),
        ("command = 'true'\n[B]", r"line 6, \[B\]: a log could not tell this name from 'b'"),
        ("command = 'true'\n[c-1.2]", r"line 6, \[c-1\] 2: a name with a dot needs quotes"),
        ("command = true x", r"not valid TOML: .*line 5"),
    ],
)
def test_a_mistake_in_the_file_is_refused_with_its_key_and_place(planners, cope, text, message):
    Path("crlf.sh").write_bytes(b"#!/bin/sh\r\necho plan\r\n")
    Path("old.py").write_text("#!/absent/python2\n")
    for name in "crlf.sh", "old.py":
        Path(name).chmod(0o700)
    text = f"[a]\ncommand = 'touch {{here}}/started'\n\n[b]\n{text}"
    Path("planners.toml").write_text(text, "utf-8-sig", newline="\r\n")
    said = cope("run", turns(a=1), "--planners", "planners.toml", status=1).stderr
    assert re.search(f"planners.toml: {message}", said) and not Path("started").exists()
