"""Running the search under limits on time and memory."""

from typing import Any, NamedTuple

import numpy as np

from cope_agents.compiling import stopwatch
from cope_agents.solver import search as kernel
from cope_agents.solver.bound import new_scratch
from cope_agents.solver.moves import GIVE_UP, best_action
from cope_agents.solver.table import ENTRY, rehash, step_kinds
from cope_gym import State
from cope_gym.kernel.tables import LIVE, NOW, Mode, Position, Problem, new_position

_SLICE = 100_000  # Units of work between looks at the clock: a few milliseconds.
_FIRST_TRY = 20  # Slices for an exact search, before it gives way to ever finer rough ones.
_SLACKS = (0.2, 0.1, 0.07, 0.05, 0.04, 0.03, 0.02, 0.01, 0.0)
_STACKS = ("frames", "now", "live", "promise")


class Bounds(NamedTuple):
    lower: float
    upper: float
    stopped: str | None  # "time" or "memory"


class Engine:
    """One instance's table of states, which every later question adds to."""

    def __init__(
        self, problem: Problem, concurrent: bool, seconds: float, megabytes: float
    ) -> None:
        count, depth = len(problem.processes), 16
        self._seconds, self._bytes = seconds, megabytes * 2**20
        tally = np.zeros(1, kernel.TALLY)[0]
        tally["concurrent"] = concurrent
        self._search = kernel.Search(
            problem,
            step_kinds(problem),
            new_scratch(problem),
            tally,
            new_position(count),
            np.zeros(2**11, ENTRY),
            np.zeros(depth, kernel.FRAME),
            np.zeros(depth, NOW),
            np.zeros((depth, count), LIVE),
            np.zeros((depth, 2 * count)),
        )

    @property
    def states(self) -> int:
        return int(self._search.tally["states"])

    def bounds(self, state: State) -> Bounds:
        deadline = stopwatch() + self._seconds
        found = self._narrow(state, 0.0, deadline, _FIRST_TRY)
        if found.stopped:
            for slack in _SLACKS:
                found = self._narrow(state, slack, deadline, 2**62)
                if found.stopped:
                    break
        return found

    def action_values(self, position: Position, mode: Mode, mask: np.ndarray) -> np.ndarray | None:
        """A value for each legal action, and -1 for the others. None if a limit is hit."""
        deadline, count = stopwatch() + self._seconds, len(position.live)
        spares, found = (new_position(count), new_position(count)), mask - 1.0
        while True:
            arguments = self._search, position, mode, *spares, found
            status = kernel.rate_actions.call(*arguments)
            if status == kernel.FINISHED:
                return found
            if stopwatch() > deadline or (status != kernel.PAUSED and not self._grow(status)):
                return None

    def action(self, state: State) -> int | None:
        search = self._search
        action = best_action.call(
            search.problem,
            search.table,
            search.kinds,
            state.position,
            state.shape[0],
            bool(search.tally["concurrent"]),
        )
        return None if action == GIVE_UP else action

    def _narrow(self, state: State, slack: float, deadline: float, slices: int) -> Bounds:
        self._search.tally["depth"] = -1
        while True:
            status, lower, upper = kernel.run.call(self._search, state.position, slack, _SLICE)
            if status == kernel.FINISHED:
                return Bounds(lower, upper, None)
            slices -= status == kernel.PAUSED
            if slices == 0 or stopwatch() > deadline:
                return Bounds(lower, upper, "time")
            if status != kernel.PAUSED and not self._grow(status):
                return Bounds(lower, upper, "memory")

    def _grow(self, status: int) -> bool:
        search = self._search
        stacks = {name: getattr(search, name) for name in _STACKS}
        stack_bytes = sum(stack.nbytes for stack in stacks.values())
        free = self._bytes - search.table.nbytes - stack_bytes  # Old and new exist side by side.
        if status == kernel.STACK_FULL:
            if 2 * stack_bytes > free:
                return False
            doubled: Any = {
                name: np.concatenate([s, s], dtype=s.dtype) for name, s in stacks.items()
            }
            self._search = search._replace(**doubled)
            return True
        if 2 * search.table.nbytes > free:
            return False
        table = np.zeros(2 * len(search.table), ENTRY)
        rehash(search.table, table)
        self._search = search._replace(table=table)
        return True
