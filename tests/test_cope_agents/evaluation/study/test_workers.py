"""Long work can be stopped, and a worker's death costs at most its own row."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading

import numba
import psutil
import pytest

from cope_agents import Agent, compare
from cope_agents.evaluation.study import warm_up
from helpers import COPE, wait_until
from user_agents import Picks

SETTINGS = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}


def test_an_agent_past_its_time_limit_loses_that_row_alone(cope, tmp_path):
    agents = "--agents=user_agents:Stuck:on=routes-0,bgs"
    result = cope(
        "compare", "routes", "--count=2", agents, "--agent-time-limit=1.5", "--out=s", status=1
    )
    report = json.loads((tmp_path / "s" / "results.json").read_text())
    (row,) = report["errors"]
    assert (row["instance"], row["stopped"]) == ("routes-0", "time") and "1.5 s" in row["error"]
    assert len(report["results"]) == 3 and "out of time on 1" in result.stdout
    assert not multiprocessing.active_children()


def test_a_worker_that_dies_between_jobs_loses_nothing(monkeypatch):
    def kill(what, done, total):
        if done == 3:  # Two stored bounds, and the first instance, for which the second waits.
            (child,) = multiprocessing.active_children()
            child.kill()
            killed.append(child.join())

    killed, truth = [], compare("routes", {"mine": Picks(0)}, count=2)["results"]
    report = compare("routes", {"mine": Picks(0)}, count=2, agent_time_limit=60, report=kill)
    assert [row["success"] for row in report["results"]] == [row["success"] for row in truth]
    assert killed and not report["errors"]


def test_agents_that_no_worker_could_import_are_sent_whole():
    """As with a class in a notebook. One that cannot be sent at all fails alone."""

    class Last(Agent):
        deterministic = True

        def act(self, state):
            return state.legal_actions()[-1]

    locked = Picks(0)
    locked.lock = threading.Lock()
    report = compare("routes", {"mine": Last(), "locked": locked}, count=1, jobs=2)
    truth = compare("routes", {"mine": Picks(-1)}, count=1)
    assert [row["success"] for row in report["results"]] == [truth["results"][0]["success"]]
    assert "cannot be sent to a worker" in report["errors"][0]["error"]


def test_workers_that_never_start_end_the_study(monkeypatch, tmp_path):
    (tmp_path / "script.py").write_text("import os; os._exit(3)")
    monkeypatch.setattr(sys.modules["__main__"], "__file__", f"{tmp_path}/script.py", raising=False)
    monkeypatch.setattr(sys.modules["__main__"], "__spec__", None)
    with pytest.raises(ValueError, match="end as they start"):
        compare("airport", "bgs", jobs=2)


def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    (tmp_path / "script.py").write_text(
        "import cope_agents as c; c.compare('airport', 'bgs', jobs=2)"
    )
    command = [sys.executable, tmp_path / "script.py"]
    done = subprocess.run(command, env=SETTINGS, capture_output=True, text=True)
    assert 'if __name__ == "__main__"' in done.stderr.splitlines()[-1]
    assert done.returncode == 1 and done.stderr.count("Traceback") == 1


def test_a_script_that_was_piped_in_needs_no_guard(monkeypatch):
    main = sys.modules["__main__"]
    monkeypatch.setattr(main, "__file__", "<stdin>", raising=False)
    monkeypatch.setattr(main, "__spec__", None)
    assert not compare("airport", "bgs", agent_time_limit=60)["errors"]
    assert main.__file__ == "<stdin>"


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_ends_a_command_that_ignores_it_and_keeps_finished_rows(tmp_path, jobs):
    command = [*COPE, "compare", "airport", "--agents=bgs,user_agents:Stuck", f"--jobs={jobs}"]
    with subprocess.Popen(
        [*command, "--out", tmp_path],
        env=SETTINGS,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert "stuck\n" in process.stderr
            wait_until(lambda: '"bgs"' in (tmp_path / "journal.jsonl").read_text())
            os.killpg(process.pid, signal.SIGINT)
            said = process.communicate(timeout=20)[1]  # Until its workers have ended too.
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in said
    assert said.count("Interrupted. Run the same command to go on.") == 1


def test_a_second_process_compiles_only_what_the_cache_lacks_and_ends_with_the_study(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    before = set(psutil.Process().children())
    with warm_up.warming_up(["bgs", "ppo:path=gone", "de-dda:gamma=1", Picks(0)]):
        assert set(psutil.Process().children()) == before
        numba.njit(lambda: 0)()
        (helper,) = set(psutil.Process().children()) - before
        assert helper.cmdline()[-2:] == ["de-dda", "bgs"]
        assert helper.wait() == 0
    with warm_up.warming_up(["bgs"]):
        numba.njit(lambda: 1)()
    assert set(psutil.Process().children()) == before
