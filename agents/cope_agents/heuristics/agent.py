"""A scheme and a scheduler, composed into an agent that follows their plans."""

import numpy as np

from cope_agents.agent import StretchAgent
from cope_agents.heuristics import schemes
from cope_agents.heuristics.jobs import JOB, SLOT, Board
from cope_agents.heuristics.schedulers import CELL, CHOICE, TURN, Desk, Rule
from cope_gym import CopeError, Instance, State
from cope_gym.kernel.tables import POINT

_CELLS = 2048  # `dp` is exact while the schedules worth keeping end in different cells.
_EXTRA_TURNS = 256  # A schedule that outgrows its room is cut short, and continued later.


def _new_workspace(state: State) -> schemes.Workspace:
    processes = state.instance.processes
    count, sizes = len(processes), state.problem.processes
    cells = min(max(int(sizes["latest"].max()), 0) + 1, _CELLS)
    curves = np.empty(sum(len(process.deadline) + 1 for process in processes), POINT)
    slots, turns = int(sizes["length"].max()), count + _EXTRA_TURNS
    return schemes.Workspace(
        Board(np.empty(count, JOB), state.problem.checkpoints, curves),
        Desk(
            np.empty(count, np.int64),
            np.empty(count, np.int64),
            np.empty(cells, CELL),
            np.empty((count, cells), CHOICE),
        ),
        np.empty(slots, SLOT),
        np.empty(turns, TURN),
        np.zeros(1, schemes.BEST)[0],
        np.empty(slots, SLOT),
        np.empty(turns, TURN),
    )


class Heuristic(StretchAgent):
    """Follows a plan, moves on when a process drops out early, and plans again at its end."""

    def __init__(self, scheme: schemes.Scheme, rule: Rule) -> None:
        self._scheme, self._rule = scheme, rule
        self._instance: Instance | None = None
        self._work: schemes.Workspace | None = None
        self._turns: list[tuple[int, int]] = []
        self._starts: dict[int, tuple[int, int, int]] = {}  # by the number of actions before
        self._clock = 0

    def reset(self, instance: Instance, seed: int | None = None) -> None:
        self._turns = []

    def stretch(self, state: State) -> tuple[int | None, int]:
        if state.decisions != "unit":
            raise CopeError('the paper\'s algorithms need decisions="unit"')
        spent, clock = state.spent, state.clock
        if not spent:
            return 0, 1
        if self._work is None or state.instance is not self._instance:
            self._instance, self._work, self._turns = state.instance, _new_workspace(state), []
        if clock < self._clock:  # A new episode, without `reset`.
            self._turns = []
        self._clock = clock
        step = self._follow(state, spent, clock)
        if step is None:
            self._plan(state, self._work)
            step = self._follow(state, spent, clock)
        return step or (None, 1)

    def _plan(self, state: State, work: schemes.Workspace) -> None:
        arguments = state.problem, state.position, self._scheme, self._rule, work
        turns, slots = schemes.plan.call(*arguments)
        self._turns = work.best_turns[:turns].tolist()
        self._starts = dict(enumerate(work.best_timetable[:slots].tolist(), state.started))

    def _follow(self, state: State, spent: dict[int, int], clock: int) -> tuple[int, int] | None:
        while self._turns:
            process, until = self._turns[0]
            units = until - spent.get(process, until)
            if units > 0:
                mask = state.action_mask()
                action, start, _ = self._starts.get(state.started, (-1, -1, -1))
                if start == clock and mask[state.shape[0] + action]:
                    return state.shape[0] + action, 1
                if mask[process]:
                    return process, min(units, start - clock) if start > clock else units
            self._turns = self._turns[1:]
        return None
