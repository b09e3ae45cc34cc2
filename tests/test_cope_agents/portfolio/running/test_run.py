"""Real processes. The planners are small shell scripts, which signal one another by files."""

import json
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import cope_agents
from cope_agents.baselines.scheduled.schedule import Schedule
from cope_gym import Action, CopeError, Instance, Process

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the planners use /proc and setsid")

# A child, one in a session of its own, and an orphaned one. All ignore SIGTERM, and note their ids.
UNRULY = """
trap '' TERM HUP INT
me='echo $$ >> NAME.pids; exec sleep 60'
sh -c "$me" &
setsid sh -c "$me" &
(setsid sh -c "$me" &)
echo $$ >> NAME.pids
until [ $(wc -l < NAME.pids) = 4 ]; do sleep 0.01; done
touch NAME.ready
"""


def sh(script):
    return ["sh", "-c", script]


def unruly(name, then="exec sleep 60"):
    return sh(UNRULY.replace("NAME", name) + then)


def after(file, then):
    return sh(f"until [ -e {file} ]; do sleep 0.01; done; {then}")


def schedule(*steps, deadline=20):
    """A step is an action's name, or a planner's with its time and perhaps its core."""
    keys = "process", "time", "core"
    return Schedule(
        [{"action": s} if isinstance(s, str) else dict(zip(keys, s, strict=False)) for s in steps],
        deadline,
    )


def noted():
    return [int(pid) for file in Path().glob("*.pids") for pid in file.read_text().split()]


def survivors():
    return [pid for pid in noted() if psutil.pid_exists(pid)]


def wait_until(condition):
    limit = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < limit
        time.sleep(0.01)


@pytest.fixture(autouse=True)
def nothing_survives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = psutil.Process().children(), psutil.Process().num_fds()
    yield
    left = survivors()
    for pid in left:
        with suppress(psutil.Error):
            if psutil.Process(pid).cwd() == str(tmp_path):
                os.kill(pid, signal.SIGKILL)
    assert not left
    assert set(psutil.Process().children()) <= set(before[0])
    assert psutil.Process().num_fds() <= before[1]


def test_a_planner_is_started_when_needed_and_paused_and_resumed_with_all_its_children():
    def states(name):
        return f"for p in $(cat a.pids); do cut -d' ' -f3 /proc/$p/stat; done > {name}"

    # `b` looks at `a` while that is paused, and `a` looks at itself once it goes on.
    planners = {
        "a": unruly("a", f"until [ -e b.done ]; do sleep 0.01; done; {states('resumed')}; echo é"),
        "b": sh(f"[ -e a.ready ] && {states('paused')} && touch b.done; exec sleep 60"),
        "c": sh("touch c.started"),
    }
    turns = [("a", 0.2), ("b", 0.2)] * 40
    outcome = cope_agents.run_planners(schedule(*turns, ("c", 1)), planners)
    assert (outcome.winner, outcome.output, outcome.truncated) == ("a", "é\n", False)
    assert set(Path("paused").read_text().split()) <= {"T", "D"}  # D: waiting for a stopped vfork
    assert Path("paused").read_text().count("T") >= 3
    assert len(resumed := Path("resumed").read_text().split()) == 4 and "T" not in resumed
    assert not Path("c.started").exists()
    assert {name: each["status"] for name, each in outcome.planners.items()} == {"a": 0, "b": None}
    assert (
        0.3 <= sum(each["seconds"] for each in outcome.planners.values()) <= outcome.seconds + 0.01
    )


def test_cores_run_side_by_side_and_a_polite_planner_may_tidy_up():
    planners = {
        "a": sh("trap 'touch tidied; exit' TERM; touch a.ready; sleep 60 & wait"),
        "b": unruly("b"),
        "c": after("a.ready -a -e b.ready", "echo plan"),
    }
    plan = schedule(("a", 20, 0), ("b", 20, 1), ("c", 20, 2))
    assert cope_agents.run_planners(plan, planners).winner == "c"
    assert Path("tidied").exists() and len(noted()) == 4


def test_a_planner_that_is_busy_forking_is_paused_and_ended_whole():
    child = "setsid sh -c 'echo $$ >> a.pids; exec sleep 60'"
    forking = sh(f"trap '' TERM; for n in $(seq 150); do ({child} &); done; exec sleep 60")
    quiet = 'n=$(cat a.pids) && sleep 0.1 && [ "$n" = "$(cat a.pids)" ]'
    planners = {"a": forking, "b": sh(f"touch a.pids; {quiet}")}
    assert cope_agents.run_planners(schedule(("a", 0.15), ("b", 20)), planners).winner == "b"


def test_a_planner_that_ends_just_after_its_last_turn_still_wins():
    planners = {
        "a": sh("echo $$ > a.pids; until [ -e b.ready ]; do sleep 0.01; done"),
        "b": sh("touch b.ready; kill -CONT -$(cat a.pids); exec sleep 60"),
    }
    assert cope_agents.run_planners(schedule(("a", 0.4), ("b", 20)), planners).winner == "a"


def test_the_deadline_ends_a_run_in_any_thread():
    found, planners = [], {"a": unruly("a"), "b": unruly("b")}
    plan = schedule(("a", 300), ("b", 300), deadline=600)
    thread = threading.Thread(
        target=lambda: found.append(cope_agents.run_planners(plan, planners, unit=0.001))
    )
    thread.start()
    thread.join()
    assert (found[0].winner, found[0].output) == (None, "") and found[0].seconds >= 0.6
    assert noted()


def test_an_error_ends_a_run():
    def act(name):
        wait_until(Path("b.ready").exists)
        raise RuntimeError(name)

    plan = schedule(("a", 0.2), ("c", 0.1), "go", ("c", 9), ("b", 20, 1))
    with pytest.raises(RuntimeError, match="go"):
        cope_agents.run_planners(plan, {name: unruly(name) for name in "abc"}, act=act)
    assert len(noted()) >= 4 and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_to_the_command_ends_every_process(number):
    schedule(("a", 0.3), ("b", 50), deadline=60).save("plan.json")
    planners = [f"--planner={name}={shlex.join(unruly(name))}" for name in "ab"]
    command = [sys.executable, "-m", "cope_agents", "run", "plan.json", *planners]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as runner:
        try:
            wait_until(Path("b.ready").exists)
        finally:
            os.killpg(runner.pid, number)  # As a terminal does.
        assert runner.wait(20) == (130 if number == signal.SIGINT else -number)
        if number == signal.SIGKILL:
            wait_until(lambda: not survivors())
        assert not survivors() and len(noted()) > 4
        assert b"Traceback" not in runner.stderr.read()


def test_signals_that_the_caller_has_blocked_or_ignored_change_nothing():
    numbers = signal.SIGCHLD, signal.SIGTERM, signal.SIGCONT, signal.SIGXCPU, signal.SIGALRM
    handlers = [signal.signal(number, signal.SIG_IGN) for number in numbers]
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
    try:
        planners = {"a": "sleep 60", "b": "grep -E Sig(Blk|Ign) /proc/self/status"}
        outcome = cope_agents.run_planners(schedule(("a", 0.05), ("b", 19)), planners)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        list(map(signal.signal, numbers, handlers))
    assert outcome.seconds < 10 and outcome.planners["b"]["status"] == 0
    assert [int(bits, 16) % 2**31 for bits in outcome.output.split()[1::2]] == [0, 0]


def test_a_schedule_waits_for_no_heavy_import():
    schedule(("a", 20)).save("plan.json")
    command = ["-m", "cope_agents", "run", "plan.json", "--planner", "a=true"]
    done = subprocess.run([sys.executable, "-X", "importtime", *command], capture_output=True)
    imported = {line.split()[-1] for line in done.stderr.decode().splitlines()}
    assert done.returncode == 0 and "typer" in imported
    assert not imported & {"numba", "scipy", "matplotlib", "rich.progress", "torch"}


def test_each_kind_of_crash_hands_on_its_time():
    Path("garbled").write_bytes(b"\x00\x01")
    Path("garbled").chmod(0o700)
    planners = {
        "a": unruly("a", "echo no memory >&2; exit 3"),
        "b": sh("kill -KILL $$"),
        "c": "./garbled",
        "d": sh("read line || exit 10"),
    }
    plan = schedule(*((name, 100) for name in planners), deadline=400)
    with pytest.warns(UserWarning) as caught:
        outcome = cope_agents.run_planners(plan, planners, success=[10, 20])
    assert outcome.winner == "d" and outcome.seconds < 100
    expected = ["'a' exited with status 3: no memory", "signal 9", "cannot start it"]
    assert all(text in str(each.message) for text, each in zip(expected, caught, strict=True))


def test_a_flood_of_output_is_cut_to_its_end():
    flood = "head -c 50000000 /dev/zero"
    planner = sh(f"{flood} >&2; {flood}; grep VmHWM /proc/$PPID/status; printf '\\377end'")
    tracemalloc.start()
    with pytest.warns(UserWarning, match="only the last 1,000 were kept"):
        outcome = cope_agents.run_planners(schedule(("a", 20)), {"a": planner}, max_output=1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (
        outcome.truncated and outcome.output.endswith("\ufffdend") and len(outcome.output) == 1000
    )
    keeper_kib = int(outcome.output.split()[-3])
    assert peak < 20e6 and keeper_kib < 40_000


def test_an_executive_with_a_candidate_that_appears():
    def act(name):
        planners["new"] = "echo plan"
        executive.add(Process(1, 400, ["door"], "new"), {"door": Action(1)})

    instance = Instance([Process(200, 200, ["hall"], "old")], {"hall": Action(200)})
    planners, executive = {"old": "false"}, cope_agents.Executive(instance, "rr")
    executive.add(Process(200, 200, ["hall"], "twin"))
    planners["twin"] = "false"
    with pytest.warns(UserWarning, match="exited with status 1"):
        outcome = cope_agents.run_planners(executive, planners, act=act, unit=10)
    assert (outcome.winner, outcome.output, outcome.remaining) == ("new", "plan\n", ("door",))
    assert [each["action"] for each in outcome.actions] == ["hall"]


def test_the_command_prints_the_winners_output_and_uses_no_shell(cope):
    schedule("go", "on", ("a(h=1)", 20)).save("plan.json")
    act = shlex.join([*sh("echo $1 >> log; sleep 0.05; echo done >> log"), "sh"])
    planner = "a(h=1)=printf '%s\\n' 'two words' $HOME * ; touch x"
    result = cope("run", "plan.json", "--planner", planner, "--act", act)
    assert result.stdout == "two words\n$HOME\n*\n;\ntouch\nx\n" and not Path("x").exists()
    assert "no shell reads" in result.stderr and "s: start go" in result.stderr
    assert Path("log").read_text().split() == ["go", "done", "on", "done"]

    result = cope("run", "plan.json", "--planner", "a(h=1)=false", "--json", status=1)
    assert json.loads(result.stdout)["winner"] is None
    result = cope("run", "plan.json", "--planner", "a(h=1)=sleep 60", "--act", "false", status=1)
    assert "the command for action 'go' exited with status 1" in result.stderr


def test_the_command_runs_an_agent_on_an_instance(cope):
    Instance([Process(2, 9, name="a"), Process(7, 9, name="b")]).save("two.json")
    planners = "--planner", "a=echo a", "--planner", "b=echo b"
    result = cope("run", "two.json", "--agent", "de-bgs", "--unit", 10, *planners, "--json")
    document = json.loads(result.stdout)
    assert (document["winner"], document["output"]) == ("a", "a\n") and document["seconds"] < 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan.json --planner b=true", "no planner's command was given for 'a'; these"),
        ("plan.json --planner true", "NAME=COMMAND"),
        ("plan.json --planner a=true --planner a=true", "given twice"),
        ("plan.json --planner a=", "planner 'a': the command is empty"),
        ("plan.json --planner 'a=echo \"x'", "no closing quotation"),
        ("plan.json --planner 'a=touch x' --planner b=./missing", "no program './missing'"),
        ("plan.json --planner a=./plan.json", "not executable"),
        ("plan.json --planner a=true --unit 0", "unit must be more than 0"),
        ("plan.json --planner a=true --success 0,x", "success must be a number"),
        ("plan.json --planner a=true --agent dp", "is a schedule"),
        ("armed.json --planner a=true", "unknown key 'command'"),
        ("none.json --planner a=true", "none.json"),
        ("twins.json --planner a=true", "is an instance, so give --agent"),
        ("twins.json --planner a=true --agent rr", "give --unit"),
        ("twins.json --planner a=true --agent rr --unit 1", "2 processes are named 'a'"),
    ],
)
def test_a_mistake_is_refused_before_anything_starts(cope, arguments, message):
    schedule(("a", 1)).save("plan.json")
    Instance([Process(2, 9, name="a")] * 2).save("twins.json")
    step = {"process": "a", "time": 1, "command": "touch x"}
    Path("armed.json").write_text(json.dumps({"deadline": 1, "steps": [step]}))
    assert message in cope("run", *shlex.split(arguments), status=1).stderr
    assert not Path("x").exists()


def test_mistakes_in_python(airport):
    plan = schedule(("a", 1))
    for arguments, message in [
        ((airport, {}), "expected a schedule"),
        ((cope_agents.Executive(airport, "rr"), {}), "give the unit"),
        ((plan, ["true"]), "must map names to commands"),
        ((plan, {"a": ["sleep", 1]}), "a list of texts"),
    ]:
        with pytest.raises(CopeError, match=message):
            cope_agents.run_planners(*arguments)
