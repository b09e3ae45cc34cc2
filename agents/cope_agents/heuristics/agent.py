"""A scheme and a scheduler, composed into an agent that follows their plans."""

from typing import Any, NamedTuple

import numpy as np

from cope_agents.agent.base import StretchAgent, same_model
from cope_agents.heuristics import schemes
from cope_agents.heuristics.ceiling import MOST_UNITS, Rates
from cope_agents.heuristics.dynamic import CELL, CHOICE, DpTables
from cope_agents.heuristics.jobs import JOB, SaeProblem
from cope_agents.heuristics.ranking import RANK
from cope_agents.heuristics.schedulers import TURN, Rule
from cope_agents.heuristics.timetables import ANSWER, SLOT
from cope_gym import CopeError, Instance, State
from cope_gym.kernel.compiler.interrupts import new_meter
from cope_gym.kernel.tables import LIVE, POINT

_CELLS = 2048  # `dp` is exact while the schedules worth keeping end in different cells.
_MANY = 100  # From this many processes on, bounding a timetable is cheaper than scheduling it.
_EXTRA_TURNS = 256  # A schedule that outgrows its room is cut short, and continued later.


def check_unit_decisions(state: State) -> None:
    if state.decisions != "unit":
        raise CopeError('the paper\'s algorithms need decisions="unit"')


def _new_workspace(state: State) -> schemes.Workspace:
    processes = state.instance.processes
    count, sizes = len(processes), state.problem.processes
    cells = min(max(int(sizes["latest"].max()), 0) + 1, _CELLS)
    curves = np.empty(sum(len(process.deadline) + 1 for process in processes), POINT)
    slots, turns = int(sizes["length"].max()), count + _EXTRA_TURNS
    return schemes.Workspace(
        SaeProblem(np.empty(count, JOB), state.problem.checkpoints, curves, new_meter()),
        DpTables(np.empty(2 * count, RANK), np.empty(cells, CELL), np.empty(count * cells, CHOICE)),
        np.zeros(64 << count.bit_length(), ANSWER),
        np.empty(slots, SLOT),
        np.empty(turns, TURN),
        np.zeros(1, schemes.BEST)[0],
        np.empty(slots, SLOT),
        np.empty(turns, TURN),
    )


def _new_rates(work: schemes.Workspace) -> Rates | None:
    count, units = len(work.sae.jobs), len(work.dp.cells)
    if count < _MANY or units > MOST_UNITS:
        return None
    by_process = np.empty(2 * count, RANK), np.empty(count), np.empty(count, LIVE)
    return Rates(*by_process, np.empty(units), np.empty(units))


class _Step(NamedTuple):
    """What the agent last asked for, to tell whether that is what happened."""

    action: int
    clock: int
    units: int  # 0 for executing
    spent: int  # by the process to be computed
    free_at: int


class Heuristic(StretchAgent):
    """Follows a plan, moves on when a process drops out early, and plans again at its end.

    It also plans again in a state to which its own actions cannot have led and, with `replan`,
    when the process that it computes drops out.
    """

    def __init__(self, scheme: schemes.Scheme, rule: Rule, replan: bool) -> None:
        self._scheme, self._rule, self._replan = scheme, rule, replan
        self._instance: Instance | None = None
        self._work: schemes.Workspace | None = None
        self._turns: list[tuple[int, int]] = []
        self._starts: dict[int, tuple[int, int, int]] = {}  # by the number of actions before
        self._last: _Step | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_work": None}  # Nothing in it outlasts a plan.

    def reset(self, instance: Instance, seed: int | None = None) -> None:
        self._last = None

    def stretch(self, state: State) -> tuple[int | None, int]:
        check_unit_decisions(state)
        spent, clock = state.spent, state.clock
        if not spent:
            return 0, 1
        if state.instance is not self._instance:
            if not same_model(state.instance, self._instance):
                self._work = self._last = None
            self._instance = state.instance
        free_at = clock + state.wait
        step = None
        if self._plan_holds(spent, clock, free_at):
            step = self._follow(state, spent, clock, free_at)
        if step is None:
            self._plan(state)
            step = self._follow(state, spent, clock, free_at)
        self._last = step
        return (None, 1) if step is None else (step.action, max(step.units, 1))

    def _plan_holds(self, spent: dict[int, int], clock: int, free_at: int) -> bool:
        last = self._last
        if last is None or not 0 <= clock - last.clock <= last.units:
            return False
        if free_at > max(last.free_at, clock):
            return False
        if last.action in spent:
            return spent[last.action] - last.spent == clock - last.clock
        return not (self._replan and last.units)

    def _plan(self, state: State) -> None:
        work = self._work = self._work or _new_workspace(state)
        rates = _new_rates(work) if self._scheme.kind == schemes.BOUNDED else None
        arguments = state.problem, state.position, self._scheme, self._rule, work, rates
        plan = schemes.plan.unchecked if rates is None else schemes.plan.call  # Two sets of types.
        turns, slots = plan(*arguments)
        self._turns = work.best_turns[:turns].tolist()
        self._starts = dict(enumerate(work.best_timetable[:slots].tolist(), state.started))

    def _follow(
        self, state: State, spent: dict[int, int], clock: int, free_at: int
    ) -> _Step | None:
        while self._turns:
            process, until = self._turns[0]
            units = until - spent.get(process, until)
            if units > 0:
                mask = state.action_mask()
                action, start, end = self._starts.get(state.started, (-1, -1, -1))
                if start == clock and mask[state.shape[0] + action]:
                    return _Step(state.shape[0] + action, clock, 0, 0, end)
                if mask[process]:
                    units = min(units, start - clock) if start > clock else units
                    return _Step(process, clock, units, spent[process], free_at)
            self._turns = self._turns[1:]
        return None
