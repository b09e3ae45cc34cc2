"""`Heuristic`, the agent that plans with a scheme and a scheduler and then follows the plan.

A plan has two parts: a timetable, which says when each base-level action starts, and a list of
turns, each of which computes one process until it has had a given total.
"""

from typing import Any

import numpy as np

from cope_agents.agent.base import StretchAgent, same_instance
from cope_agents.baselines.heuristics import schemes
from cope_agents.baselines.heuristics.ceiling import MOST_UNITS, Rates
from cope_agents.baselines.heuristics.dynamic import CELL, CHOICE, DpTables
from cope_agents.baselines.heuristics.jobs import JOB, SaeProblem
from cope_agents.baselines.heuristics.ranking import RANK
from cope_agents.baselines.heuristics.schedulers import TURN, Rule
from cope_agents.baselines.heuristics.timetables import ANSWER, SLOT
from cope_gym import CopeError, Instance, State
from cope_gym.kernel.compiler.interrupts import new_meter
from cope_gym.kernel.tables import LIVE, POINT
from cope_gym.mdp.state import read_now

# The most time cells in the table of `dp`. On a longer horizon a cell spans several units, and the
# best schedule may be missed.
_CELLS = 2048
# With at least this many processes, it pays to prune timetables by the bound in `ceiling.py`.
_MANY = 100
# Room for turns beyond one per process. A longer schedule is cut short, and the rest planned later.
_EXTRA_TURNS = 256


def check_unit_decisions(state: State) -> None:
    if state.mode.blocks:
        raise CopeError('the paper\'s algorithms need decisions="unit"')


def _new_workspace(state: State) -> schemes.Workspace:
    sizes = state.problem.processes
    # Lists are faster than NumPy at these sizes.
    count, slots = len(sizes), max(sizes["length"].tolist())
    cells, turns = min(max(0, *sizes["latest"].tolist()) + 1, _CELLS), count + _EXTRA_TURNS
    points = sum(sizes["last_deadline"].tolist()) - sum(sizes["first_deadline"].tolist())
    curves = np.empty(points + 2 * count, POINT)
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
    """Allocate the arrays for pruning timetables, or return None if pruning would not pay."""
    count, units = len(work.sae.jobs), len(work.dp.cells)
    if count < _MANY or units > MOST_UNITS:
        return None
    by_process = np.empty(2 * count, RANK), np.empty(count), np.empty(count, LIVE)
    return Rates(*by_process, np.empty(units), np.empty(units))


# The agent's last decision, kept to detect a state that it did not expect: (action, clock, units to
# compute or 0 for executing, the process's computation so far, when the started actions end).
_Step = tuple[int, int, int, int, int]


class Heuristic(StretchAgent):
    """Follows a plan, skipping the turns of processes that drop out, and plans again at its end.

    It also plans again in a state that its own actions cannot have led to and, with `replan`, when
    the process that it is computing drops out.
    """

    def __init__(self, scheme: schemes.Scheme, rule: Rule, replan: bool) -> None:
        self._scheme, self._rule, self._replan = scheme, rule, replan
        self._instance: Instance | None = None
        self._work: tuple[schemes.Workspace, Rates | None] | None = None
        self._turns: list[tuple[int, int]] = []
        # The timetable: (action, start, end), keyed by the number of actions started before it.
        self._starts: dict[int, tuple[int, int, int]] = {}
        self._last: _Step | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_work": None}  # Scratch memory is not worth copying.

    def reset(self, instance: Instance, seed: int | None = None) -> None:
        self._last = None

    def stretch(self, state: State) -> tuple[int | None, int]:
        check_unit_decisions(state)
        spent, (clock, free_at, started, _) = state.spent, read_now(state.position.now)
        if not spent:
            return 0, 1
        if state.instance is not self._instance:
            if not same_instance(state.instance, self._instance):
                self._work = self._last = None
            self._instance = state.instance
        step = None
        if self._plan_holds(spent, clock, free_at):
            step = self._follow(state, spent, clock, free_at, started)
        if step is None:
            self._plan(state)
            step = self._follow(state, spent, clock, free_at, started)
        self._last = step
        return (None, 1) if step is None else (step[0], step[2] or 1)

    def _plan_holds(self, spent: dict[int, int], clock: int, free_at: int) -> bool:
        """Return whether the state is one that the last decision could have led to."""
        if self._last is None:
            return False
        action, then, units, had, was_free_at = self._last
        if not 0 <= clock - then <= units or (free_at > was_free_at and free_at > clock):
            return False
        if action in spent:
            return spent[action] - had == clock - then
        return not (self._replan and units)

    def _plan(self, state: State) -> None:
        if self._work is None:
            work = _new_workspace(state)
            self._work = work, _new_rates(work) if self._scheme.kind == schemes.BOUNDED else None
        work, rates = self._work
        arguments = state.problem, state.position, self._scheme, self._rule, work, rates
        # `unchecked` serves only one signature, so the rarer one goes through `call`.
        plan = schemes.plan.unchecked if rates is None else schemes.plan.call
        turns, slots = plan(*arguments)
        self._turns = work.best_turns[:turns].tolist()
        self._starts = dict(enumerate(work.best_timetable[:slots].tolist(), state.started))

    def _follow(
        self, state: State, spent: dict[int, int], clock: int, free_at: int, started: int
    ) -> _Step | None:
        """Return the plan's next decision, or None if the plan is used up."""
        while self._turns:
            process, until = self._turns[0]
            units = until - spent.get(process, until)
            if units > 0:
                mask = state.action_mask()
                action, start, end = self._starts.get(started, (-1, -1, -1))
                if start == clock and mask[state.shape[0] + action]:
                    return state.shape[0] + action, clock, 0, 0, end
                if mask[process]:
                    units = start - clock if clock < start < clock + units else units
                    return process, clock, units, spent[process], free_at
            self._turns = self._turns[1:]
        return None
