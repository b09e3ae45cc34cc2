"""Running real planners on the orders of an `Executive`, whose clock follows the wall clock."""

import math
import re
import warnings
from collections import Counter

from cope_agents.portfolio.executive.executive import Executive
from cope_agents.portfolio.running.crew import Crew
from cope_gym import CopeError, Process
from cope_gym.checks.errors import quote
from cope_gym.checks.limits import MAX_TIME

_DEADLINE = re.compile(
    r"(?im)^[ \t]*+deadline[ \t]*+[:=][ \t]*+([+-]?(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?)"
    r"[ \t]*+s?[ \t\r]*+$"
)


class ExecutiveRun:
    """One run under an executive. `unit` is the length of its time unit, in seconds.

    All planners are paused while the executive decides, so none can finish without its knowing.
    """

    eager = True  # The executive must hear of a plan at once, to start its actions.
    skipped = 0

    def __init__(self, executive: object, unit: float | None) -> None:
        if not isinstance(executive, Executive):
            raise CopeError(
                f"expected a schedule, its file or an Executive, not {quote(executive)}"
            )
        if unit is None:
            raise CopeError("give the unit: how many seconds one unit of the instance lasts")
        if executive.winner is not None:
            raise CopeError("this Executive has a winner already; make one for each run")
        self.processes = Counter(process.name for process in executive.instance.processes)
        name, count = self.processes.most_common(1)[0]
        if count > 1:
            raise CopeError(
                f"{count} processes are named {quote(name)}, so no command can tell which"
            )
        self._executive, self._unit = executive, unit
        self._reported: Counter[str] = Counter()  # The units of work reported for each planner.

    @property
    def remaining(self) -> tuple[str, ...]:
        return self._executive.remaining

    def play(self, crew: Crew, _planners: object = ()) -> str | None:
        """Carry out all the executive's orders, and return the winner's name or None."""
        self._crew, executive = crew, self._executive
        crew.set_clock(executive.clock * self._unit)
        while crew.proof is None and (order := executive.decide()) is not None:
            if order.action is not None:
                self._act(order.action)
            elif order.process is not None:
                self._compute(order.process, order.units)
        winner = executive.winner
        return None if winner is None else executive.instance.processes[winner].name

    def _act(self, action: str) -> None:
        executive, crew = self._executive, self._crew
        # The executive's clock may have been rounded up, so wait for the wall clock to reach it.
        while crew.now() < (due := executive.clock * self._unit):
            crew.wait(due)
        late = round(crew.now() / self._unit) - executive.clock
        crew.act(action)
        executive.delay(max(late, 0))

    def _compute(self, place: int, ordered: int) -> None:
        """Run process number `place` for the `ordered` units, and report what happened."""
        executive, crew, unit = self._executive, self._crew, self._unit
        process = executive.instance.processes[place]
        name = process.name
        if not crew.has_ended(name):
            crew.run(name)
            # The order ends when the executive expects it to, but the planner gets at least half a
            # unit.
            crew.wait(max((executive.clock + ordered) * unit, crew.now() + unit / 2))
            crew.pause(name)
        finished = name in crew.found
        # A plan's time is rounded up, so that a late plan never counts. A crash's time is rounded
        # down, so that the other planners do not pay for it.
        rounded = math.ceil if finished else math.floor if crew.has_ended(name) else round
        elapsed = max(rounded(crew.found.get(name, crew.now()) / unit) - executive.clock, 0)
        # The running total is rounded, so that the errors of many short orders do not add up.
        units = min(max(round(crew.spent[name] / unit) - self._reported[name], 0), elapsed)
        self._reported[name] += units
        if finished:
            executive.report(units, True, self._deadline(process), elapsed)
        elif elapsed or not crew.has_ended(name):
            executive.report(units, elapsed=elapsed)
        if crew.has_ended(name) and not finished:
            executive.fail(place)

    def _deadline(self, process: Process) -> int:
        """Return the deadline of a finished plan, in units.

        If the instance leaves it uncertain, it is read from a line `deadline: SECONDS` of the
        output.
        """
        if len(process.deadline) > 1:
            if said := _DEADLINE.findall(self._crew.output(process.name)):
                units = float(said[-1]) / self._unit * (1 + 1e-9)
                return math.floor(min(max(units, -MAX_TIME), MAX_TIME))
            warnings.warn(
                f"planner {quote(process.name)} printed no line 'deadline: SECONDS', so its plan "
                "is held to the earliest deadline that the instance gives it",
                stacklevel=2,
            )
        return process.deadline.times[0]
