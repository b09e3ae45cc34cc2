"""A PDDL task as a search problem.

pymimir runs in another process. So it can be stopped while it grounds a huge task, what it prints
is not seen, and if it crashes the caller gets an error.
"""

import math
import os
import pickle
import re
import selectors
import subprocess
import sys
import time
import warnings
import weakref
from array import array
from contextlib import suppress
from copy import copy
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import psutil

from cope_gym.checks import values
from cope_gym.checks.errors import CopeError, printable, quote
from cope_gym.pddl.text import read_domain, read_task

_POLL_SECONDS = 0.02
_SHARE_OF_MEMORY = 0.5  # Of what is free, for grounding.


class OutOfTimeError(CopeError):
    """Reading and grounding took all the time that there was."""


def load_pddl(
    domain: str | os.PathLike[str], task: str | os.PathLike[str], action_time: float = 1
) -> "PddlProblem":
    """Read and ground a PDDL task, as a search problem for `cope_agents.plan_and_act`.

    An action is text such as `"(pick-up a)"`. It lasts `action_time`, times its cost if the domain
    has costs. The estimate is the FF heuristic, in the same unit. This needs the extra `pddl`.
    """
    return PddlProblem(domain, task, action_time)


class PddlProblem:
    """States are numbers, in the order in which they were met. A copy knows those met before it."""

    start = 0

    def __init__(
        self,
        domain: str | os.PathLike[str],
        task: str | os.PathLike[str],
        action_time: float,
        seconds: float | None = None,
    ) -> None:
        until = math.inf if seconds is None else time.perf_counter() + seconds
        if not (find_spec("pymimir") and find_spec("jupyddl")):
            raise CopeError("PDDL needs cope-gym[pddl]: in its folder, pip install '.[pddl]'")
        self._action_time = values.positive(action_time, "action_time")
        self._files = {"domain": Path(domain), "task": Path(task)}
        text, costs = read_domain(Path(domain))
        self._arguments = text, read_task(Path(task), costs), costs
        self._expanded = array("q")  # Those that led to new states. Enough to rebuild the engine.
        self._estimates = array("d")
        self._goals: set[int] = set()
        self._engine: _Engine | None = None
        self._engine, (verdict, unusable) = self._launch(until)
        self._note([verdict])
        if unusable:
            more = f", and {len(unusable) - 1:,} more" * (len(unusable) > 1)
            warnings.warn(f"{task}: left out the action {unusable[0]}{more}", stacklevel=3)

    def steps(self, state: int) -> list[tuple[str, int, float]]:
        """`(action, state, duration)` for each action that can be applied, in order of name."""
        self._check(state)
        # An engine is kept only between whole exchanges, so that Ctrl-C leaves none out of step.
        engine, self._engine = self._engine, None
        if engine is None or engine.owner != os.getpid():
            engine = self._launch(math.inf)[0]
        steps, verdicts = engine.ask(state)
        if verdicts:
            self._expanded.append(state)
            self._note(verdicts)
        self._engine = engine
        return [(action, after, cost * self._action_time) for action, after, cost in steps]

    def estimate(self, state: int) -> float:
        self._check(state)
        return self._estimates[state]

    def is_goal(self, state: int) -> bool:
        return state in self._goals

    def __getstate__(self) -> dict[str, Any]:
        return {name: copy(value) for name, value in (vars(self) | {"_engine": None}).items()}

    def _check(self, state: int) -> None:
        if not (isinstance(state, int) and 0 <= state < len(self._estimates)):
            raise CopeError(f"{quote(state)} is not a state of {self._files['task']}")

    def _note(self, verdicts: list[tuple[float, bool]]) -> None:
        known = len(self._estimates)
        self._goals.update(known + i for i, (_, goal) in enumerate(verdicts) if goal)
        self._estimates.extend([estimate * self._action_time for estimate, _ in verdicts])

    def _launch(self, until: float) -> tuple["_Engine", Any]:
        engine = _Engine(self._files["task"])
        try:
            first = engine.ask((sys.path, self._arguments), until)
            if isinstance(first, str):
                raise self._explain(first)
            for state in self._expanded:
                engine.ask(state)
        except BaseException:
            engine.stop()
            raise
        return engine, first

    def _explain(self, message: str) -> CopeError:
        """pymimir's message, which quotes a line and marks a place in it, as one line."""
        place = re.search(r"In file (domain|task), line (\d+):\n(.*)\n(.*)\n([ _]*)", message)
        if place is None:
            files = f"{self._files['domain']} with {self._files['task']}"
            return CopeError(f"{files}: cannot be grounded: {printable(message.strip())}")
        kind, line, expected, text, indent = place.groups()
        cause = message[: place.start()].strip().rstrip(".")
        if not cause:  # Some expectations are the names of C++ types.
            wanted = re.fullmatch(r"Error! Expecting: (.{1,30}) here:", expected)
            cause = f"expected {wanted[1]}" if wanted else "this is not valid PDDL"
        shown = quote(text[len(indent) :].strip())
        return CopeError(f"{self._files[kind]}: line {line}: {cause}, at {shown}")


class _Engine:
    """The process of `engine.py`. It ends when this object does."""

    def __init__(self, task: Path) -> None:
        self._task, self.owner = task, os.getpid()
        self._process: Any = subprocess.Popen(
            [sys.executable, "-I", "-S", Path(__file__).with_name("engine.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the caller.
        )
        self.stop = weakref.finalize(self, _stop, self._process, self.owner)

    def ask(self, request: object, until: float | None = None) -> Any:
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            if until is not None:
                self._watch(until)
            return pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            raise CopeError(
                f"{self._task}: pymimir crashed on this task, or ran out of memory "
                f"(status {self._process.wait()})"
            ) from None

    def _watch(self, until: float) -> None:
        """Wait for the end of grounding, while there is time and memory."""
        room = psutil.virtual_memory().available * _SHARE_OF_MEMORY
        with selectors.DefaultSelector() as selector:
            selector.register(self._process.stdout, selectors.EVENT_READ)
            while not selector.select(min(_POLL_SECONDS, until - time.perf_counter())):
                if time.perf_counter() >= until:
                    raise OutOfTimeError("out of time while reading and grounding the task")
                with suppress(psutil.Error):
                    if psutil.Process(self._process.pid).memory_info().rss > room:
                        raise CopeError(
                            f"{self._task}: too large to ground in {room / 2**30:.1f} GiB, "
                            "which is half of the free memory"
                        )


def _stop(process: Any, owner: int) -> None:
    if owner == os.getpid():  # Not in a fork, which has only borrowed it.
        process.kill()
        with suppress(OSError), process:
            pass
