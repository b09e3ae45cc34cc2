"""The planners and actions of one run, by name and on the run's own clock."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Collection
from multiprocessing.connection import wait
from typing import Any

from cope_agents.portfolio.running.programs import Ending, Launcher, Program
from cope_gym.checks.errors import CopeError, quote

_LONGEST_WAIT = 3600.0  # The system's own limit is some weeks.

_SAT_HINT = ". That counts as a crash; if it means solved, as for SAT solvers, give --success 10,20"


class Crew:
    """Times are seconds since the run began. `act` is a function, or a command's arguments."""

    def __init__(
        self,
        launcher: Launcher,
        command_of: Callable[[str], list[str]],
        act: Callable[[str], Any] | list[str] | None,
        on_action: Callable[[float, str], None],
        success: Collection[int],
        max_output: int,
    ) -> None:
        self._launcher, self._command_of, self._act = launcher, command_of, act
        self._on_action, self._success, self._max_output = on_action, success, max_output
        self._programs: dict[str, Program] = {}
        self._since: dict[str, float] = {}  # for those that are running
        self._queued: deque[str] = deque()  # actions whose commands have not ended
        self._acting: Program | None = None
        self.spent: dict[str, float] = {}
        self.endings: dict[str, Ending] = {}
        self.found: dict[str, float] = {}  # when each plan was found
        self.actions: list[tuple[float, str]] = []
        self._began = time.monotonic()

    def now(self) -> float:
        return time.monotonic() - self._began

    def set_clock(self, seconds: float) -> None:
        self._began = time.monotonic() - seconds

    def has_ended(self, name: str) -> bool:
        return name in self.endings

    def output(self, name: str) -> str:
        return self.endings[name].output.decode(errors="replace")

    def run(self, name: str) -> None:
        """Start or resume a planner that has not ended."""
        if name not in self._programs:
            self._programs[name] = self._launcher.start(self._command_of(name), self._max_output)
        elif name in self._since:
            return
        else:
            self._programs[name].resume()
        self._since[name] = self.now()

    def pause(self, name: str) -> None:
        """It may turn out to have ended."""
        if name in self._since:
            asked = self.now()  # It stops at once, though the answer may take a while.
            self._programs[name].pause()
            self._book(name, asked)

    def wait(self, until: float) -> None:
        """Until then, or until a planner ends. A paused one may, if it was on its way out."""
        living = {program: name for name, program in self._programs.items() if not program.ending}
        ended = len(self.endings)
        while True:
            programs: list[Any] = [*living, *filter(None, [self._acting])]
            ready: list[Any] = wait(programs, min(max(until - self.now(), 0), _LONGEST_WAIT))
            for program in ready:
                if program in living:
                    program.receive()
                    self._book(living[program], self.now())
                else:
                    self._end_action(program)
            if len(self.endings) > ended or self.now() >= until:
                return

    def act(self, action: str) -> None:
        self.actions.append((self.now(), action))
        self._on_action(*self.actions[-1])
        if callable(self._act):
            self._act(action)
        elif self._act:
            self._queued.append(action)
            self._next_action()

    def stop_planners(self) -> None:
        for name, program in self._programs.items():
            program.stop()
            if name in self._since:
                self._book(name, self.now())

    def finish_actions(self) -> None:
        while self._acting:
            self._end_action(self._acting)

    def _book(self, name: str, now: float) -> None:
        ending = self._programs[name].ending
        end = now if ending is None else ending.at - self._began
        self.spent[name] = self.spent.get(name, 0.0) + max(end - self._since.pop(name, end), 0.0)
        if ending is not None:
            self.endings[name] = ending
            if ending.status in self._success:
                self.found[name] = end
            else:
                hint = _SAT_HINT * (ending.status in (10, 20))
                warnings.warn(f"planner {quote(name)} {ending.describe()}{hint}", stacklevel=2)

    def _next_action(self) -> None:
        if self._queued and not self._acting and isinstance(self._act, list):
            self._acting = self._launcher.start([*self._act, self._queued[0]], 1)

    def _end_action(self, program: Program) -> None:
        program.receive()
        self._acting, action = None, self._queued.popleft()
        if program.ending and program.ending.status:
            raise CopeError(f"the command for action {quote(action)} {program.ending.describe()}")
        self._next_action()
