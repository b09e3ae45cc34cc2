"""Finding a schedule that suits new problems, and does not merely fit the luck of the log."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cope_agents.baselines.scheduled.schedule import SLACK, Schedule, ScheduleStep
from cope_agents.portfolio.schedules.belief import Belief, believe
from cope_agents.portfolio.schedules.runs import SolvingTimes, deal

_INNER_FOLDS = 5


class Replay(NamedTuple):
    """What would have happened. Both are [run, process]."""

    ends: np.ndarray  # the clock when it finished, or infinite
    chances: np.ndarray  # that its plan was then in time

    @property
    def success(self) -> np.ndarray:
        return 1 - (1 - self.chances).prod(axis=1)


class Scheduler(ABC):
    """Processes, a deadline and cores. Times are [run, process], and infinite past the horizon."""

    tick: float  # The search counts time in steps of this length,
    ticks: int  # and the deadline holds this many.

    def __init__(self, names: Iterable[str], deadline: float, cores: int) -> None:
        self.names, self.deadline = tuple(names), deadline
        self.horizon = deadline  # No later plan is of any use.
        self.unit: float | None = None  # of the instance, if there is one
        self.cores = min(cores, len(self.names))

    @abstractmethod
    def search(self, belief: Belief) -> Schedule: ...

    @abstractmethod
    def single(self, times: np.ndarray) -> Schedule:
        """The best process alone."""

    @abstractmethod
    def independent(self, times: np.ndarray) -> Schedule:
        """The best schedule if the processes were independent."""

    def hastened(self, plan: Schedule, times: np.ndarray) -> Schedule:
        """A schedule that solves as many runs as `plan`, but solves them sooner."""
        return plan

    def chances(self, plan: Schedule | None, ends: np.ndarray) -> np.ndarray:
        """For `Replay`. Without a plan, each process starts its own actions at once."""
        return (ends <= self.horizon * (1 + SLACK)).astype(float)

    def best(self, runs: SolvingTimes) -> Schedule:
        """The schedule for blurred times, unless one for the exact times is clearly better.

        That happens where times repeat. It must win by two standard errors on unseen runs.
        """
        blurred, sharp = self._found(runs, blurred=True), self._found(runs, blurred=False)
        usual = self.replay(blurred, runs.times).success

        def beats(success: np.ndarray) -> bool:
            lead = (success - usual) * runs.problems / len(usual)
            # If neither were better, there would be as many wins as losses.
            return lead.sum() > 1 + 2 * math.sqrt(2 * (lead.clip(max=0) ** 2).sum())

        success = self.replay(sharp, runs.times).success
        fold = deal(runs.groups, _INNER_FOLDS, np.random.default_rng(0))
        for held in (fold == number for number in range(fold.max() + 1)):
            if not beats(success):
                break
            plan = self._found(runs.take(~held), blurred=False)
            success[held] = self.replay(plan, runs.times[held]).success
        return self.hastened(sharp if beats(success) else blurred, runs.times)

    def _found(self, runs: SolvingTimes, *, blurred: bool) -> Schedule:
        return self.search(believe(runs, self.tick, self.ticks, blurred=blurred))

    def replay(self, plan: Schedule | None, times: np.ndarray) -> Replay:
        """Without a plan, every process has a core of its own.

        Each slice counts in full, although a process that crashed or came too late would free it.
        """
        if plan is None:
            return Replay(times, self.chances(None, times))
        ends, spent = np.full(times.shape, np.inf), np.zeros(len(self.names))
        places = {name: index for index, name in enumerate(self.names)}
        for turn in sorted(plan.turns(), key=lambda turn: turn.start):
            if turn.process is not None:
                own, before = places[turn.process], spent[places[turn.process]]
                spent[own] += turn.time
                now = np.isinf(ends[:, own]) & (times[:, own] <= spent[own] * (1 + SLACK))
                ends[now, own] = turn.start + times[now, own] - before
        return Replay(ends, self.chances(plan, ends))

    def written(self, turns: Iterable[tuple[int, int | str, float]]) -> Schedule:
        """From (core, process or action, time), with neighbouring slices merged."""
        steps: list[ScheduleStep] = []
        for (core, what), same in groupby(turns, key=lambda turn: turn[:2]):
            times, where = [turn[2] for turn in same], {"core": core} if self.cores > 1 else {}
            if isinstance(what, str):
                steps += [{"action": what, **where} for _ in times]
            else:
                time = float(f"{math.fsum(times):.12g}")
                steps.append({"process": self.names[what], "time": time, **where})
        return Schedule(steps, self.deadline, self.unit)
