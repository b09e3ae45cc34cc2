"""Grounding runs in a process of its own, which ends when it should."""

import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from plain_task import grounded
from test_reading import DOMAIN, SHED, TASK, contents

from cope_gym import CopeError
from cope_gym.pddl.arrays import sort_rows
from cope_gym.pddl.grounding import process
from cope_gym.pddl.grounding.process import Grounding, OutOfTimeError
from cope_gym.pddl.reading.syntax import MAX_DEPTH
from helpers import wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="PDDL is supported on Linux")

SIX = "?a ?b ?c ?d ?e ?f"
LINKED = "(and (link ?a ?b) (link ?c ?d) (link ?e ?f))"
OBJECTS = [f"o{i}" for i in range(40)]
LINKS = " ".join(f"(link {a} {b})" for a in OBJECTS for b in OBJECTS)


def huge(action):
    """A task in which six variables have 40 ** 6 combinations."""
    return (
        f"(define (domain d) (:predicates (p {SIX}) (link ?a ?b) (done))\n(:action a {action}))",
        f"(define (problem t) (:objects {' '.join(OBJECTS)}) (:init {LINKS}) (:goal (done)))",
    )


# Only by deriving its facts can one tell that this is too large.
ENDLESS = huge(f":parameters ({SIX}) :precondition {LINKED} :effect (p {SIX})")


@pytest.fixture
def files(tmp_path):
    def write(domain, task, encoding="utf-8"):
        (tmp_path / "d.pddl").write_bytes(domain.encode(encoding))
        (tmp_path / "t.pddl").write_bytes(task.encode(encoding))
        return tmp_path / "d.pddl", tmp_path / "t.pddl"

    return write


def result(*arguments, seconds=None):
    with Grounding(*arguments) as grounding:
        return grounding.result(seconds)


def children(parent=None):
    """Other tests may have left children, of which a zombie has no command line."""
    found = psutil.Process(parent).children()
    return [p for p in found if "child.py" in " ".join(p.as_dict(["cmdline"])["cmdline"] or ())]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("cp1252", "\n")]
)
def test_the_process_gives_the_same_arrays_however_the_files_were_saved(files, encoding, end):
    texts = (f"; Müller\n{text}".replace("\n", end) for text in (DOMAIN, TASK))
    assert contents(result(*files(*texts, encoding))) == contents(grounded(DOMAIN, TASK))


def test_errors_reach_the_caller(files):
    with pytest.raises(CopeError, match=r"t\.pddl: line 12: unknown object 'leter'"):
        result(*files(DOMAIN, TASK.replace("letter harbour", "leter harbour")))
    with pytest.raises(CopeError, match=r"nowhere\.pddl: no such file"):
        result(files(DOMAIN, TASK)[0], "nowhere.pddl")


def test_the_deepest_formula_is_grounded_without_multiplying_out(files):
    levels = (MAX_DEPTH - 3) // 4
    level = "(forall (?x) (or (oiled ?x) (exists (?y) (and (rusty ?y) "
    goal = level * levels + "(oiled ?y)" + "))))" * levels
    task = f"(:objects saw hoe) (:init (rusty saw) (rusty hoe)) (:goal {goal})"
    ground = result(*files(f"(define (domain d) {SHED})", f"(define (problem t) {task})"))
    assert levels < len(ground.axioms.head) < 10 * levels


@pytest.mark.parametrize(
    "action",
    [
        f":parameters ({SIX}) :effect (p {SIX})",
        f":parameters ({SIX}) :precondition (not (= ?a ?b)) :effect (done)",
        f":precondition (forall ({SIX}) (p {SIX})) :effect (done)",
        f":effect (forall ({SIX}) (when (not (p {SIX})) (done)))",
        f":parameters ({SIX}) :precondition {LINKED} :effect (done)",
    ],
)
def test_too_many_combinations_are_refused_before_they_are_made(action):
    with pytest.raises(CopeError, match=r"d\.pddl: line 2: too large to ground"):
        grounded(*huge(action))


def test_rows_too_wide_for_one_number_still_sort():
    table = np.random.default_rng(0).choice(np.array([0, 7, 10**6], np.int32), (300, 12))
    assert sort_rows(table).tolist() == sorted(table.tolist())


def test_grounding_stops_at_the_deadline(files):
    with pytest.raises(OutOfTimeError):
        result(*files(*ENDLESS), seconds=0.3)
    assert children() == []


def test_grounding_stops_at_its_share_of_memory(files, monkeypatch):
    monkeypatch.setattr(process, "_SHARE_OF_MEMORY", 150e6 / psutil.virtual_memory().available)
    with pytest.raises(CopeError, match=r"t\.pddl: too large to ground in 0\.1 GiB"):
        result(*files(*ENDLESS))


def test_a_crash_is_an_error(files):
    with Grounding(*files(*ENDLESS)) as grounding:
        children()[0].kill()
        with pytest.raises(CopeError, match=r"t\.pddl: grounding crashed.*status -9"):
            grounding.result()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_grounding_ends_with_its_caller(files, stop):
    program = """if True:
        import signal, sys
        from cope_gym.pddl.grounding.process import Grounding
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with Grounding(*sys.argv[1:]) as grounding:
            print("numba" in sys.modules, flush=True)
            grounding.result()"""
    command = [sys.executable, "-c", program, *files(*ENDLESS)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as caller:
        try:
            assert caller.stdout.readline() == b"False\n"
            (child,) = children(caller.pid)
            wait_until(lambda: child.memory_info().rss > 70e6, 30)  # It is inside clingo by then.
        finally:
            caller.send_signal(stop)

    def has_ended():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended, 10)
