"""Running a schedule, on all its cores, and handing on the time that it cannot use."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from cope_agents.baselines.scheduled.schedule import SLACK, Schedule
from cope_agents.portfolio.running.crew import Crew

_SOON = 0.05  # Seconds. Cores drift apart by less, and a shorter turn is not worth its switch.


@dataclass
class _Core:
    turns: deque[tuple[str, float]] = field(default_factory=deque)  # a planner and its seconds
    planner: str | None = None
    until: float = 0.0


class ScheduleRun:
    """Each core takes its turns in order, and passes over planners that are out.

    A core with no turn left shares out the time to the deadline. Actions keep their planned times,
    since only the schedule's maker knew how long the ones before them take.
    """

    def __init__(self, plan: Schedule, unit: float, crew: Crew, planners: Iterable[str]) -> None:
        self._crew, self._deadline = crew, plan.deadline * unit
        self._scheduled = plan.processes
        self._reserves = [name for name in planners if name not in self._scheduled]
        self._cores = [_Core() for _ in range(plan.cores)]
        self._actions: deque[tuple[float, str, set[str]]] = deque()
        last: dict[str, float] = {}
        for turn in plan.turns():
            if turn.process is not None:
                self._cores[turn.core].turns.append((turn.process, turn.time * unit))
                last[turn.process] = max(last.get(turn.process, 0), turn.end)
        self._cores = [core for core in self._cores if core.turns]
        for turn in sorted(plan.turns(), key=lambda turn: turn.start):
            if turn.action is not None:
                # A schedule has no prefixes, so only a later step shows that a plan survives.
                after = turn.start + SLACK * plan.deadline
                heirs = {name for name, end in last.items() if end > after} or set(last)
                self._actions.append((turn.start * unit, turn.action, heirs))

    def play(self) -> str | None:
        """The winner."""
        crew = self._crew
        while not crew.found and crew.now() < self._deadline:
            if self._next_action() <= crew.now():
                self._act(*self._actions.popleft()[1:])
                continue
            self._change_turns()
            ends = [core.until for core in self._cores if core.planner is not None]
            if crew.found or not ends:
                break
            crew.wait(min(*ends, self._deadline, self._next_action()))
        for name in () if crew.found else self._running():
            crew.pause(name)  # It may have ended at the last moment.
        timely = [name for name, at in crew.found.items() if at <= self._deadline]
        return min(timely, key=crew.found.__getitem__, default=None)

    def _act(self, action: str, heirs: set[str]) -> None:
        crew = self._crew
        for name in self._running() - heirs:
            crew.pause(name)  # A plan found just now makes the action needless.
        if crew.found:
            return
        if left := [name for name in self._living(self._scheduled) if name in heirs]:
            self._scheduled, self._reserves = left, []
            crew.act(action)
        else:
            self._actions.clear()  # It would end the others' chances for nothing.

    def _change_turns(self) -> None:
        crew, now, before = self._crew, self._crew.now(), self._running()
        allowed = set(self._living([*self._scheduled, *self._reserves]))
        for core in self._cores:
            if core.until <= now or core.planner not in allowed:
                core.planner = None
        # A core's own turns come before another's use of spare time.
        free = [core for core in self._cores if core.planner is None]
        for core in sorted(free, key=lambda core: not core.turns):
            self._fill(core, now, allowed)
        for name in before - self._running():
            crew.pause(name)
        switch = crew.now() - now
        for core in free:
            core.until += switch  # On a busy machine it could use up a short turn.
        for core in self._cores:
            if core.planner is not None and not crew.found and crew.now() < self._deadline:
                crew.run(core.planner)

    def _fill(self, core: _Core, now: float, allowed: set[str]) -> None:
        busy = {each.planner: each.until for each in self._cores if each.planner is not None}
        core.turns = deque(turn for turn in core.turns if turn[0] in allowed)
        if core.turns and busy.get(core.turns[0][0], math.inf) < now + _SOON:
            return  # Its planner is about to be free.
        if all(name in busy for name, _ in core.turns):
            idle = [name for name in self._scheduled if name in allowed and name not in busy]
            if not idle and len(self._living(self._scheduled)) < len(self._scheduled):
                idle = [name for name in self._reserves if name in allowed and name not in busy]
            if not idle:
                return
            share = max((self._deadline - now) / len(idle), _SOON)
            core.turns.extend((name, share) for name in idle)
        core.planner, seconds = turn = next(turn for turn in core.turns if turn[0] not in busy)
        core.turns.remove(turn)
        core.until = now + seconds

    def _next_action(self) -> float:
        return self._actions[0][0] if self._actions else math.inf

    def _running(self) -> set[str]:
        return {core.planner for core in self._cores if core.planner is not None}

    def _living(self, names: list[str]) -> list[str]:
        return [name for name in names if not self._crew.has_ended(name)]
