"""`plan_and_act` on the real clock. A busy machine may be slow, so no test needs it to be quick."""

import io
import itertools
import signal
import subprocess
import sys
import threading
import time

import pytest

from cope_agents import plan_and_act
from cope_gym import CopeError, Step
from live_problems import Line, Table


class Slow(Line):
    def steps(self, state):
        time.sleep(0.004)
        self.latest = state
        return super().steps(state)


def test_the_search_goes_on_while_an_action_blocks_on_another_thread():
    problem, threads, depths = Slow(12, 0.001), set(), []

    def act(action):
        threads.add(threading.current_thread())
        while problem.latest < 11:  # It would never get there if the search waited.
            time.sleep(0.001)
        depths.append(action)

    outcome = plan_and_act(problem, 30, act, agent="act-at-once")
    assert outcome.success and depths == list(range(12))
    assert len(threads) == 1 and threading.current_thread() not in threads
    assert outcome.actions[0][1] < outcome.planned <= outcome.actions[1][1] + 0.005


@pytest.mark.parametrize(("duration", "blocks"), [(0.03, 0), (0, 0.03)])
@pytest.mark.parametrize("agent", ["plan-first", "act-at-once"])
def test_the_next_action_waits_for_the_duration_and_for_the_return(duration, blocks, agent):
    began = time.perf_counter()
    outcome = plan_and_act(Slow(4, duration), 30, lambda _: time.sleep(blocks), agent=agent)
    times = [*(start for _, start in outcome.actions), outcome.arrival]
    assert all(after - before > 0.0299 for before, after in itertools.pairwise(times))
    assert time.perf_counter() - began > outcome.arrival


def test_a_step_waits_for_its_window():
    outcome = plan_and_act(Table({0: [Step("train", 1, 0, 0.1)]}, {1}), 30)
    assert outcome.actions[0][1] >= 0.1


def test_a_delay_that_spoils_the_plan_leads_to_another():
    steps = {0: [("walk", 1, 0.01)], 1: [Step("train", 9, 0, 0, 0.3), ("taxi", 2, 0.01)]}
    problem = Table(steps | {2: [("ride", 9, 0.01)]}, {9})
    outcome = plan_and_act(
        problem, 30, lambda a: time.sleep(0.35 * (a == "walk")), agent="plan-first"
    )
    assert [action for action, _ in outcome.actions] == ["walk", "taxi", "ride"]
    assert outcome.success and outcome.planned > 0.35


@pytest.mark.parametrize("length", [1, 2])
def test_after_a_delay_past_the_deadline_nothing_starts_and_the_run_has_failed(length):
    outcome = plan_and_act(Line(length, 0.01), 0.25, lambda _: time.sleep(0.3))
    assert (outcome.success, len(outcome.actions), outcome.reason) == (False, 1, "out of time")


@pytest.mark.parametrize("problem", [Line(1, 0.01), Line(3, 0.01), Slow(duration=0.01)])
def test_what_act_raises_ends_the_run(problem):
    calls = []

    def act(action):
        calls.append(action)
        raise OSError("the motor is stuck")

    with pytest.raises(OSError, match="stuck"):
        plan_and_act(problem, 30, act, agent="act-at-once")
    assert calls == [0]


def test_one_slow_expansion_is_no_reason_to_give_up():
    problem = Line(5, 0.001)
    problem.steps = lambda n: time.sleep(0.6 * (n == 0)) or [(n, n + 1, 0.001)]
    assert plan_and_act(problem, 1.1, agent="act-at-once").success


def test_the_agent_moves_on_during_a_slow_expansion():
    moved = threading.Event()

    def steps(n):
        assert n != 6 or moved.wait(20)  # This expansion lasts until the agent has left cell 4.
        return [(n, n + 1, 0.01), ("back", max(n - 1, 0), 0.01)]

    problem = Line(8, 0.01)
    problem.steps = steps
    assert plan_and_act(problem, 60, lambda n: n == 4 and moved.set(), agent="act-at-once").success


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_no_action_outlives_a_run_that_an_error_ends(error):
    events, threads = [], set(threading.enumerate())

    def steps(n):
        if events:
            raise error
        return [(n, n + 1, 0.001)]

    def act(_):
        events.append("start")
        time.sleep(0.1)
        events.append("end")

    problem = Line(duration=0.001)
    problem.steps = steps
    with pytest.raises(error):
        plan_and_act(problem, 1e6, act, agent="act-at-once")
    assert events == ["start", "end"] and set(threading.enumerate()) <= threads


async def waits(_):
    pass


def yields(_):
    yield


@pytest.mark.parametrize("rate", [None, 5])
@pytest.mark.parametrize("function", [waits, lambda state: waits(state), yields])
def test_a_function_that_would_not_run_is_refused(function, rate):
    with pytest.raises(CopeError, match=r"act is (async|a generator)"):
        plan_and_act(Line(3, 0.001), 9, function, rate)
    problem = Line(3)
    problem.is_goal = function
    with pytest.raises(CopeError, match=r"is_goal is (async|a generator)"):
        plan_and_act(problem, 9, rate=rate)


def test_a_slip_does_not_stop_an_agent_that_arrives_as_early_as_it_can():
    def act(n):
        time.sleep(0.3 * (n == 1))

    outcome = plan_and_act(Line(10, 0.01), 0.25, act, soonest=True)
    assert (outcome.success, len(outcome.actions), outcome.reason) == (False, 10, "out of time")
    assert outcome.arrival > 0.3


def test_endless_problems_end_at_the_deadline():
    repeating = Line()
    repeating.steps = lambda state: itertools.repeat(("again", 1))
    for problem in (Line(duration=0), repeating):
        assert plan_and_act(problem, 0.05).reason == "out of time"


def test_a_long_run_shows_its_progress_on_a_terminal_only(monkeypatch):
    monkeypatch.setattr("cope_agents.live.status_line._FIRST", 0)
    monkeypatch.setattr("cope_agents.live.status_line._EVERY", 0.01)
    for terminal in (True, False):
        stream = io.StringIO()
        stream.isatty = lambda terminal=terminal: terminal
        monkeypatch.setattr(sys, "stderr", stream)
        plan_and_act(Slow(duration=0), 0.2)
        assert ("expansions" in stream.getvalue()) == terminal
        assert stream.getvalue().endswith("\r\x1b[K") == terminal


PROGRAM = """
import sys, time, numba.core.event, cope_agents

class Line:
    start = 0
    def steps(self, n):
        if n == 0:
            sys.addaudithook(lambda event, what: event == "import" and print("import", what[0]))
            numba.core.event.register("numba:compiler_lock", Compiling())
        yield n, n + 1, 0.01, 0.001
    def estimate(self, n): return 0.01
    def is_goal(self, n): return n == 3000

class Compiling(numba.core.event.Listener):
    on_start = on_end = lambda *_: print("compiling")

try:
    cope_agents.plan_and_act(Line(), 600, lambda n: print(n, flush=True), agent="act-at-once")
except KeyboardInterrupt:
    print("stopped", "torch" in sys.modules)
    time.sleep(0.1)
"""


def test_nothing_is_compiled_or_imported_on_the_clock_and_ctrl_c_starts_no_more():
    with subprocess.Popen(
        [sys.executable, "-c", PROGRAM], stdout=subprocess.PIPE, text=True
    ) as run:
        lines = [run.stdout.readline().strip() for _ in range(20)]
        run.send_signal(signal.SIGINT)
        *lines, last = [*lines, *run.stdout.read().splitlines()]
    assert lines == [str(n) for n in range(len(lines))] and last == "stopped False"
