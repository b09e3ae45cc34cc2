"""The search for schedules with actions, or with a different deadline for each process.

The order of the slices then matters, and so does the time at which each action starts. The actions
that a schedule starts are the prefix of one process, called the leader. Each distinct prefix is a
route, and the most promising routes are optimised by simulated annealing.
"""

import math
from itertools import pairwise, takewhile

import numpy as np

from cope_agents.baselines.scheduled.schedule import SLACK, Schedule
from cope_agents.baselines.scheduled.units import last_deadline
from cope_agents.portfolio.schedules import annealing
from cope_agents.portfolio.schedules.annealing import Route, Workspace
from cope_agents.portfolio.schedules.belief import Belief, believe
from cope_agents.portfolio.schedules.moves import Draft, random_moves
from cope_agents.portfolio.schedules.runs import SolvingTimes
from cope_agents.portfolio.schedules.scheduler import Scheduler
from cope_gym import Instance
from cope_gym.kernel.tables import LIVE
from cope_gym.mdp.packing import pack

_MAX_TICKS = 200
# Each round is (how many of the best routes are searched, the base number of moves for each).
_ROUNDS = ((16, 500), (3, 2_000))
_START_TEMPERATURE = 0.01  # The first temperature, as a share of the route's cost before the round.


class Acting(Scheduler):
    def __init__(self, instance: Instance, unit: float, deadline: float, cores: int) -> None:
        super().__init__((process.name for process in instance.processes), deadline, cores)
        units = math.floor(min(deadline / unit * (1 + SLACK), last_deadline(instance)))
        length = math.ceil(units / _MAX_TICKS)
        self.tick, self.ticks = length * unit, math.ceil(units / length)
        self.unit, self.horizon = unit, units * unit
        self._unit, self._problem = unit, pack(instance)
        self._prefixes = [process.prefix for process in instance.processes]
        self._clocks = np.minimum(np.arange(self.ticks + 1) * length, units)
        self._live = np.zeros(len(self.names), LIVE)
        self._live["process"] = np.arange(len(self.names))

    def search(self, belief: Belief, independent: bool = False) -> Schedule:
        """Anneal many routes briefly and the best few for longer, and return the best schedule."""
        generator, (count, runs) = np.random.default_rng(0), belief.needs.shape
        work = Workspace(
            self._clocks,
            belief.needs,
            belief.weights / belief.weights.sum(),
            np.ascontiguousarray(1 - belief.unsolved.T, float),
            independent,
            np.zeros((count, self.ticks + 1)),
            np.zeros(count, np.int64),
            np.zeros(self.ticks + 2),
            np.zeros(runs),
        )
        ends = np.append(self._clocks * self._unit, np.inf)[belief.needs.T]
        order = np.argsort(-belief.weights @ self.chances(None, ends), kind="stable").tolist()
        leaders = {self._prefixes[process]: process for process in reversed(order)}.values()
        # Each item is (cost, leader, draft). Of the processes with one prefix, the best leads.
        found = [
            (1.0, first, self._first_draft(first, order)) for first in order if first in leaders
        ]
        for routes, tries in _ROUNDS:
            tries *= math.ceil(math.sqrt(count * self.cores))
            for index, (before, leader, start) in enumerate(found[:routes]):
                draft, trial = (Draft(*(part.copy() for part in start)) for _ in range(2))
                moves = random_moves(generator, tries, draft, count, _START_TEMPERATURE * before)
                cost = annealing.anneal.call(self._route(leader), draft, trial, work, moves)
                if cost < before:
                    found[index] = cost, leader, draft
            found.sort(key=lambda each: each[0])
        return self._plan(*found[0][1:])

    def single(self, times: np.ndarray) -> Schedule:
        best = int(self.chances(None, times).sum(axis=0).argmax())
        return self._plan(best, self._first_draft(best, []))

    def independent(self, times: np.ndarray) -> Schedule:
        runs = SolvingTimes(times, np.arange(len(times)))
        return self.search(believe(runs, self.tick, self.ticks, blurred=False), independent=True)

    def chances(self, plan: Schedule | None, ends: np.ndarray) -> np.ndarray:
        clocks = np.ceil(ends / self._unit * (1 - SLACK)).clip(1)
        if plan is None:
            routes = [
                self._timed_route(own, self._first_draft(own, [])) for own in range(len(self.names))
            ]
        else:
            turns = [turn for turn in plan.turns() if turn.action is not None]
            actions = tuple(str(turn.action) for turn in turns)
            leader = [prefix[: len(actions)] for prefix in self._prefixes].index(actions)
            starts = np.array([round(turn.start / self._unit) for turn in turns], np.int64)
            routes = [self._route(leader)._replace(starts=starts)] * len(self.names)
        found = np.zeros(ends.shape)
        for process, route in enumerate(routes):
            timely = clocks[:, process] <= self._clocks[-1]
            found[timely, process] = _chances(route, process, clocks[timely, process])
        return found

    def _route(self, leader: int) -> Route:
        actions = self._prefixes[leader]
        same = (map(str.__eq__, actions, other) for other in self._prefixes)
        shared = np.array([sum(takewhile(bool, each)) for each in same], np.int64)
        return Route(self._problem, self._live, leader, shared, np.zeros(len(actions), np.int64))

    def _timed_route(self, leader: int, draft: Draft) -> Route:
        """Return the leader's route, with the start times that `draft` gives its actions."""
        annealing.time_actions.call(route := self._route(leader), draft.not_before, self._clocks)
        return route

    def _first_draft(self, leader: int, others: list[int]) -> Draft:
        """Make the draft that gives the leader a whole core, and starts its actions at once.

        Each further core goes to one of `others`, in order.
        """
        owners = np.array(list(dict.fromkeys([leader, *others]))[: self.cores], np.int64)
        not_before = np.zeros(len(self._prefixes[leader]), np.int64)
        return Draft(owners[:, None].repeat(self.ticks, axis=1), not_before)

    def _plan(self, leader: int, draft: Draft) -> Schedule:
        """Turn a draft into a schedule.

        The actions become steps of core 0. A core stops after the last tick in which it could find
        a plan in time.
        """
        route, ends = self._timed_route(leader, draft), []
        for owners in draft.owners:
            useful = np.flatnonzero(_chances(route, owners, self._clocks[:-1] + 1))
            ends.append(self._clocks[useful[-1] + 1] if len(useful) else 0)
        starts = route.starts[route.starts < max(ends)].tolist()
        actions = dict(zip(starts, self._prefixes[leader], strict=False))
        ends[0] = max(ends[0], *starts, 0 if any(ends) else 1)
        turns: list[tuple[int, int | str, float]] = []
        for core, (owners, end) in enumerate(zip(draft.owners, ends, strict=True)):
            cuts = sorted({*self._clocks[self._clocks < end].tolist(), *actions, end})
            for start, stop in pairwise([*cuts, end]):
                if start in actions:
                    turns.append((core, actions.pop(start), 0))
                if start < end:
                    owner = owners[np.searchsorted(self._clocks, start, "right") - 1]
                    turns.append((core, int(owner), (stop - start) * self._unit))
        return self.to_schedule(turns)


def _chances(route: Route, processes: np.ndarray | int, clocks: np.ndarray) -> np.ndarray:
    out, each = np.zeros(len(clocks)), np.zeros(len(clocks), np.int64) + processes
    annealing.fill_chances.call(route, each, clocks.astype(np.int64), out)
    return out
