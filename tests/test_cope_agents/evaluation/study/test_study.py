import csv
import json
import os
import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Client

from cope_agents import compare
from cope_gym import CopeError
from helpers import COPE, random_instance, wait_until
from user_agents import First, Stuck

AGENTS = "random,de-bgs,user_agents:First:pause=0.1"
SETTINGS = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}


def timeless(report):
    return [{k: v for k, v in row.items() if k != "seconds"} for row in report["results"]]


@pytest.fixture(scope="module")
def serial():
    return timeless(compare("routes", AGENTS, count=12, episodes=20))


def test_a_killed_study_resumes_without_losing_or_repeating_work(tmp_path, serial):
    journal = tmp_path / "journal.jsonl"
    command = [
        *COPE,
        "compare",
        "routes",
        "--agents",
        AGENTS,
        "--count=12",
        "--episodes=20",
        "--out",
        tmp_path,
    ]
    with subprocess.Popen(command, env=SETTINGS, stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: journal.exists() and journal.read_text().count("\n") > 10)
        with pytest.raises(CopeError, match="another run is writing"):
            compare("airport", "rr", out=tmp_path)
        process.kill()
    before = journal.read_text()
    assert before.count("\n") < 49
    journal.write_text(before + '{"agent": "torn')
    report = compare("routes", AGENTS, count=12, episodes=20, out=tmp_path)
    assert journal.read_text().startswith(before) and journal.read_text().count("\n") == 49
    assert "torn" not in journal.read_text() and timeless(report) == serial
    assert json.loads((tmp_path / "results.json").read_text()) == report
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert [float(row["success"]) for row in rows] == [row["success"] for row in serial]


def test_a_study_grows_but_never_mixes_or_overwrites(tmp_path):
    out, file = tmp_path / "study", tmp_path / "a.json"
    random_instance(1).save(file)
    compare(file, "rr", out=out)
    assert len(compare(file, "bgs", out=out)["results"]) == 1
    assert len(json.loads((out / "results.json").read_text())["results"]) == 2
    with pytest.raises(CopeError, match="has seed 0, not 1"):
        compare(file, "rr", out=out, seed=1)
    random_instance(2).save(file, overwrite=True)
    with pytest.raises(CopeError, match="instance 'a' differs"):
        compare(file, "rr", out=out)
    (out / "journal.jsonl").unlink()
    with pytest.raises(CopeError, match=r"results\.json: already exists"):
        compare(file, "rr", out=out)


def test_local_workers_give_the_same_results(serial):
    assert timeless(compare("routes", AGENTS, count=12, episodes=20, jobs=2)) == serial


def test_a_crashing_agent_does_not_end_the_study():
    report = compare("airport", "user_agents:Crashing,bgs,optimal", jobs=2)
    assert [row["success"] for row in report["results"]] == pytest.approx([0.25, 0.85])
    assert [row["error"] for row in report["errors"]] == ["the worker process died"]


def test_agent_objects_are_scored():
    assert compare("airport", {"mine": First()})["results"][0]["exact"]


def test_a_cluster_that_loses_a_worker_gives_the_same_results(tmp_path, serial):
    contact = tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def start(role, *options):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--no-dashboard"]
            command += [
                "--host=127.0.0.1",
                "--dashboard-address=127.0.0.1:0",
                "--scheduler-file",
                contact,
            ]
            process = subprocess.Popen(
                [*command, *options], env=SETTINGS, cwd=tmp_path, stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port=0")
        workers = [start("worker", "--nthreads=1", "--no-nanny") for _ in range(2)]
        with Client(scheduler_file=str(contact), timeout=60) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address

        def kill_one(what, done, total):
            if done == total // 3:
                workers[0].kill()

        report = compare(
            "routes", AGENTS, count=12, episodes=20, scheduler=address, report=kill_one
        )
        limited = compare(
            "airport", {"stuck": Stuck(), "mine": First()}, scheduler=address, agent_time_limit=1
        )
        assert workers[0].wait() != 0 and workers[1].poll() is None
    assert [(row["agent"], row["stopped"]) for row in limited["errors"]] == [("stuck", "time")]
    assert [row["agent"] for row in limited["results"]] == ["mine"]
    assert timeless(report) == serial
