"""`cope measure`, and the example that goes from it to `cope run`."""

import csv
import json
import runpy
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from helpers import ROOT

# A task's text says what its planner does.
OBEYS = {"command": "sh {task}", "plan": "plan", "unsolvable": [11], "stopped": [23]}
MEASURE = "measure", "--planners", "planners.toml", "--out", "runs.csv"


def tasks(**scripts):
    for name, text in scripts.items():
        Path(name).write_text(text)
    return list(scripts)


def rows():
    with Path("runs.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def wait_until(condition):
    limit = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < limit
        time.sleep(0.01)


def test_every_ending_is_logged_and_the_log_is_read_without_a_word(planners, cope):
    planners(a=OBEYS, b="grep -q plan {task}")
    anytime = "sleep 0.1; echo 1 > plan; sleep 60"
    odd = {'=1,"é\n2': "echo 1 > plan", "NA": "echo 1 > plan", "na": "echo 1 > plan"}
    names = tasks(
        total=anytime, slow="sleep 60", proof="exit 11", own="exit 23", bad="exit 1", **odd
    )
    result = cope(*MEASURE, *names, "./slow", "--limit", 0.7, "--jobs", 2, "--json")
    found = {row["task"]: row for row in rows() if row["planner"] == "a"}
    assert {task.strip(): row["status"] for task, row in found.items()} == {
        "total": "solved",
        "./slow": "timeout",
        "proof": "unsolvable",
        "own": "stopped",
        "bad": "failed",
    } | dict.fromkeys(odd, "solved")
    assert 0.08 < float(found["total"]["time"]) < 0.6 and float(found["./slow"]["time"]) == 0.7
    assert not any(task.startswith("=") for task in found)
    assert result.stderr.count("exited with status 1") == 2  # Once for each planner.
    assert json.loads(result.stdout)["planners"][1]["solved"] == 4

    result = cope("schedule", "runs.csv", "--folds", 0, "--json")
    log = json.loads(result.stdout)["log"]
    assert "Warning" not in result.stderr and (log["cutoff"], log["problems"]) == (0.7, 8)
    assert [*log["processes"][0].values()] in (["a", 4, 2, 2, 0], ["b", 4, 0, 4, 0])
    assert json.loads(cope(*MEASURE, *names, "--limit", 0.7, "--json").stdout)["measured"] == 0


def test_as_many_run_at_once_as_there_are_jobs(planners, cope):
    count = 'touch "$0.on"; sleep 0.2; ls "${0%/*}" | grep -c on$ >> "${0%/*}/counts"; rm "$0.on"'
    planners(a="sh {task}")
    cope(*MEASURE, *tasks(**dict.fromkeys("pqrs", count)), "--limit", 30, "--jobs", 2)
    assert max(map(int, Path("counts").read_text().split())) == 2


def test_it_goes_on_after_ctrl_z_and_after_being_killed(planners, cope):
    planners(a="sh {task}")
    wait = 'echo $$ >> "$0.pid"; until [ -e "$0.go" ]; do sleep 0.01; done'
    names = tasks(first=wait, second=wait)
    command = [sys.executable, "-m", "cope_agents", *MEASURE, *names, "--limit", "20"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as runner:
        try:
            wait_until(lambda: Path("first.pid").exists() and Path("first.pid").read_text())
            began, planner = time.monotonic(), psutil.Process(int(Path("first.pid").read_text()))
            runner.send_signal(signal.SIGTSTP)
            wait_until(lambda: psutil.Process(runner.pid).status() == psutil.STATUS_STOPPED)
            assert planner.status() in (psutil.STATUS_STOPPED, psutil.STATUS_DISK_SLEEP)
            assert "another cope measure" in cope(*command[3:], status=1).stderr
            time.sleep(0.5)
            Path("first.go").touch()
            runner.send_signal(signal.SIGCONT)
            wait_until(Path("second.pid").exists)
            assert float(rows()[0]["time"]) < time.monotonic() - began - 0.3
        finally:
            runner.kill()
    wait_until(lambda: not list(Path("scratch").iterdir()))
    before = Path("runs.csv").read_text()
    Path("runs.csv").write_text(before + "second,a,0.0100,solved,2")  # As if cut short.
    Path("second.go").touch()
    assert "has 1 of the 2 runs" in cope(*command[3:]).stderr
    assert Path("runs.csv").read_text().startswith(before)
    assert [(row["task"], row["cutoff"]) for row in rows()] == [("first", "20"), ("second", "20")]
    assert len(Path("first.pid").read_text().split()) == 1


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        ("mine", [], "is no log of cope measure"),
        ("task,planner,time,status,cutoff\nt,a,1,solved,9\n", [], "line 2: this run had a limit"),
        ("mine", ["absent", "--overwrite"], "absent: no such task"),
        ("mine", ["runs.csv", "--overwrite"], "is an input"),
        ("mine", ["--jobs", 0], "jobs must be at least 1"),
    ],
)
def test_nothing_is_overwritten_unasked(planners, cope, log, options, message):
    planners(a="cat {task}")
    Path("runs.csv").write_text(log)
    assert message in cope(*MEASURE, *tasks(t=""), "--limit", 5, *options, status=1).stderr
    assert Path("runs.csv").read_text() == log
    cope(*MEASURE, "t", "--limit", 5, "--overwrite")
    assert [row["status"] for row in rows()] == ["solved"]


def test_tasks_stay_apart_whatever_their_names_and_another_folder_gets_a_warning(
    planners, cope, monkeypatch
):
    planners(a=OBEYS)
    names = tasks(**dict.fromkeys(["\udce8", "\udce9"], "echo > plan x"))
    cope(*MEASURE, "--limit", 9, names[0])
    assert "1 of the 2 runs" in (said := cope(*MEASURE, "--limit", 9, *names).stderr)
    assert len({row["task"] for row in rows()}) == 2 and "Warning" not in said
    monkeypatch.chdir("scratch")
    options = "--planners", "../planners.toml", "--out", "../runs.csv", "--limit", 9
    assert "where it was first run" in cope("measure", f"../{names[0]}", *options).stderr


def test_the_manuals_example(planners, downward, cope, monkeypatch, capsys):
    def script(*words):
        monkeypatch.setattr(sys, "argv", ["", *words])
        runpy.run_path(str(ROOT / "scripts" / "portfolio_example.py"), run_name="__main__")

    script("make", "example", "--logged", "1", "--fresh", "1")
    monkeypatch.chdir("example")
    cope(*MEASURE, "logged/battery/p00.pddl", "--limit", 3, "--jobs", 2)
    assert {row["status"] for row in rows()} in ({"solved"}, {"solved", "timeout"})
    cope("schedule", "runs.csv", "--folds", 0, "--out", "plan.json")
    result = cope("run", "plan.json", "logged/battery/p00.pddl", "--planners", "planners.toml")
    assert result.stdout.count("(deliver ") >= 11
    Path("fresh/courier/p00.pddl").unlink()
    script("score", ".")
    assert "Of 1 fresh tasks:\n  the schedule solved" in capsys.readouterr().out


def test_without_unix_both_commands_say_to_use_wsl_and_write_nothing(planners, cope, monkeypatch):
    planners(a="a-program-of-linux {task}")
    Path("plan.json").write_text('{"deadline": 1, "steps": [{"process": "a", "time": 1}]}')
    monkeypatch.setitem(sys.modules, "fcntl", None)  # Windows has no such module.
    for command in (*MEASURE, "--limit", 1), ("run", "plan.json", "--planners", "planners.toml"):
        assert "use WSL" in cope(*command, *tasks(one=""), status=1).stderr
    assert not Path("runs.csv").exists()
