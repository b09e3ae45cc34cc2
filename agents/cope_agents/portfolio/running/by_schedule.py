"""Running real planners by a schedule, on all its cores, and reassigning time that is freed."""

import math
import warnings
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from cope_agents.baselines.scheduled.schedule import SLACK, Schedule
from cope_agents.portfolio.running.crew import Crew
from cope_gym.checks.errors import quote

# In seconds. Cores drift apart by less than this, and a shorter turn is not worth a switch.
_MIN_TURN = 0.05


class _Slice(NamedTuple):
    planner: str
    seconds: float
    due: bool = False  # Whether the schedule itself starts this slice before the deadline.


@dataclass
class _Core:
    turns: deque[_Slice] = field(default_factory=deque)
    planner: str | None = None
    until: float = 0.0


class ScheduleRun:
    """One run under a schedule. `unit` is the length of its time unit, in seconds.

    Each core takes its turns in order, and skips planners that have ended. A core with no turn left
    divides the time to the deadline among the idle planners. Actions keep their planned times,
    since a schedule does not say how long the earlier actions take.
    """

    eager = False  # A planner that improves its plan may use all of its turn.
    remaining = ()

    def __init__(self, plan: Schedule, unit: float) -> None:
        plan = Schedule(plan.steps, plan.deadline)  # Its steps may have been edited.
        self._deadline = plan.deadline * unit
        self.processes = self._scheduled = plan.processes
        self._allowed: set[str] = set()  # The planners that may still be run.
        self._switching = 0.0
        self.skipped = 0  # The number of turns that were lost to the time spent on switching.
        self._cores = [_Core() for _ in range(plan.cores)]
        # Each item is (start time, action, the planners that go on after it).
        self._actions: deque[tuple[float, str, set[str]]] = deque()
        last: dict[str, float] = {}
        for turn in plan.turns():
            if turn.process is not None:
                due = turn.start < plan.deadline * (1 - SLACK)
                self._cores[turn.core].turns.append(_Slice(turn.process, turn.time * unit, due))
                last[turn.process] = max(last.get(turn.process, 0), turn.end)
        self._cores = [core for core in self._cores if core.turns]
        for turn in sorted(plan.turns(), key=lambda turn: turn.start):
            if turn.action is not None:
                # A schedule has no prefixes, so a planner survives an action if it has a later
                # step.
                after = turn.start + SLACK * plan.deadline
                survivors = {name for name, end in last.items() if end > after} or set(last)
                self._actions.append((turn.start * unit, turn.action, survivors))

    def play(self, crew: Crew, planners: Iterable[str]) -> str | None:
        """Run the schedule, and return the winner's name or None.

        Those of `planners` that the schedule does not name are reserves, which run only if a
        planner's ending would leave a core idle.
        """
        self._crew, woken = crew, 0.0
        self._reserves = [name for name in planners if name not in self._scheduled]
        while not crew.decided and crew.now() < self._deadline:
            if self._next_action() <= crew.now():
                self._act(*self._actions.popleft()[1:])
                continue
            began = min(crew.now(), woken)  # Waking up late counts as time spent on switching.
            self._change_turns()
            self._switching += crew.now() - began
            ends = [core.until for core in self._cores if core.planner is not None]
            if crew.decided or not ends:
                break
            crew.wait(woken := min(*ends, self._deadline, self._next_action()))
        for name in () if crew.decided else self._running():
            crew.pause(name)  # It may have ended at the last moment.
        timely = [name for name, at in crew.found.items() if at <= self._deadline]
        if not timely and not crew.decided:
            self._report_skipped()
        return min(timely, key=crew.found.__getitem__, default=None)

    def _report_skipped(self) -> None:
        """Count the turns that switching pushed past the deadline, and warn if there are any."""
        living, lost = set(self._living(self._scheduled)), []
        for core in self._cores:
            # How long after the deadline the core's next turn would have begun.
            late = max(core.until - self._deadline, 0)
            for turn in core.turns:
                if turn.due and turn.planner in living and late < self._switching:
                    lost.append(turn.planner)
                late += turn.seconds
        self.skipped, names = len(lost), list(map(quote, dict.fromkeys(lost)))
        if lost:
            warnings.warn(
                f"switching between planners took {self._switching:.3f} s, so the deadline came "
                f"before the last {len(lost):,} of the turns, which were skipped: those of "
                + ", ".join(names[:10] + ["..."] * (len(names) > 10)),
                stacklevel=2,
            )

    def _act(self, action: str, survivors: set[str]) -> None:
        """Start `action`, after which only the `survivors` may run."""
        crew = self._crew
        for name in self._running() - survivors:
            crew.pause(name)  # A plan found just now makes the action needless.
        if crew.decided:
            return
        if left := [name for name in self._living(self._scheduled) if name in survivors]:
            self._scheduled, self._reserves = left, []
            crew.act(action)
        else:
            # All its planners have ended, so it would only rule out the rest.
            self._actions.clear()

    def _change_turns(self) -> None:
        """Pause the planners whose turns are over, and give each free core its next turn."""
        crew, now, before = self._crew, self._crew.now(), self._running()
        if (allowed := set(self._living([*self._scheduled, *self._reserves]))) != self._allowed:
            self._allowed = allowed
            for core in self._cores:
                core.turns = deque(turn for turn in core.turns if turn.planner in allowed)
        for core in self._cores:
            if core.until <= now or core.planner not in allowed:
                core.planner = None
        # Cores with scheduled turns choose first, so that spare time does not displace those turns.
        free = sorted((c for c in self._cores if c.planner is None), key=lambda c: not c.turns)
        taken = [(core, turn) for core in free if (turn := self._fill(core, now))]
        for name in before - self._running():
            crew.pause(name)
        for core, turn in taken:
            if crew.decided or crew.now() >= self._deadline:
                core.turns.appendleft(turn)
            else:
                crew.run(turn.planner)
                core.until = crew.now() + turn.seconds  # A slow switch must not use up a turn.

    def _fill(self, core: _Core, now: float) -> _Slice | None:
        """Assign a free core its next turn and return that turn, or None if the core must wait."""
        allowed = self._allowed
        busy = {each.planner: each.until for each in self._cores if each.planner is not None}
        if core.turns and busy.get(core.turns[0].planner, math.inf) < now + _MIN_TURN:
            return None  # Its planner is about to be free.
        if all(turn.planner in busy for turn in core.turns):
            idle = [name for name in self._scheduled if name in allowed and name not in busy]
            if not idle and len(self._living(self._scheduled)) < len(self._scheduled):
                idle = [name for name in self._reserves if name in allowed and name not in busy]
            if not idle:
                return None
            share = max((self._deadline - now) / len(idle), _MIN_TURN)
            core.turns.extend(_Slice(name, share) for name in idle)
        turn = next(turn for turn in core.turns if turn.planner not in busy)
        core.turns.remove(turn)
        core.planner, core.until = turn.planner, now + turn.seconds
        return turn

    def _next_action(self) -> float:
        return self._actions[0][0] if self._actions else math.inf

    def _running(self) -> set[str]:
        return {core.planner for core in self._cores if core.planner is not None}

    def _living(self, names: list[str]) -> list[str]:
        return [name for name in names if not self._crew.has_ended(name)]
