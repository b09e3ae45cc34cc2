"""What has really happened, and the states of the instance that follow from it."""

from bisect import bisect_left
from collections.abc import Mapping

import numpy as np

from cope_agents.portfolio.executive import kernel
from cope_gym import Action, Instance, Process, State

_GONE = 16  # After so many new processes, those that are out are forgotten if they are the most.


class Ledger:
    """The clock, the actions started, and each process's computation. None need fit the instance.

    Processes have the executive's numbers, except in states: there `numbers` lists them. The two
    differ only if the ledger `forgets` processes that are out, so that those cost no time.
    """

    def __init__(self, instance: Instance, forgets: bool = False) -> None:
        self._start, self._forgets = State(instance), forgets
        self._shown = self._whole = self._start.instance
        self.processes, self.actions = list(self._shown.processes), dict(self._shown.actions)
        self.numbers = list(range(len(self.processes)))
        self.clock = 0
        self.free_at = 0
        self.started: list[str] = []
        self._spent = np.zeros(len(self.processes), np.int64)
        self._broken = False  # whether an action has missed its own deadline

    @property
    def instance(self) -> Instance:
        """With every process that there has been."""
        if len(self._whole.processes) < len(self.processes):
            self._whole = Instance(self.processes, self.actions, self._whole.name)
        return self._whole

    def state(self, anytime: bool = False) -> State:
        """As the instance has it, or with `anytime` as if any process might finish at any unit."""
        state = self._now()
        kernel.place.call(state.problem, state.position, self._spent, anytime)
        return state

    def fall_back(self) -> tuple[int, int] | None:
        """`kernel.fall_back`'s choice, or None if no plan could be in time."""
        state = self.state(anytime=True)
        if state.done:
            return None
        place, units = kernel.fall_back.call(state.problem, state.position)
        return self.numbers[place], units

    def add(self, process: Process, actions: Mapping[str, Action], needed: set[int | None]) -> int:
        """Returns its number. The processes that are `needed` are not forgotten."""
        number, places = len(self.processes), range(len(self.numbers))
        kept, table = list(places), {**self._shown.actions, **actions}
        if self._forgets and len(places) >= _GONE and number % _GONE == 0:
            alive = set(self.state(anytime=True).alive)
            wanted = [k for k in places if k in alive or self.numbers[k] in needed]
            if len(places) > 2 * len(wanted):
                kept, table = wanted, dict(actions)
        prefix, name = (*self.started, *process.prefix), process.name or f"p{number}"
        new = Process(process.completion_time, process.deadline, prefix, name)
        shown = [*(self._shown.processes[k] for k in kept), new]
        names = (name for each in shown for name in each.prefix if name not in table)
        table |= {name: self.actions[name] for name in names if name in self.actions}
        self._shown = Instance(shown, table, self._shown.name)
        self.processes.append(shown[-1])
        self.actions.update(actions)
        self.numbers = [*(self.numbers[k] for k in kept), number]
        self._spent = np.append(self._spent[kept], kernel.OUT if self._broken else 0)
        return number

    def start(self, action: str) -> None:
        level = len(self.started)
        for place, process in enumerate(self._shown.processes):
            if process.prefix[level : level + 1] != (action,):
                self._spent[place] = kernel.OUT
        self.started.append(action)
        self.free_at = self.clock + self.actions[action].duration

    def compute(self, process: int, units: int, elapsed: int) -> None:
        if self._spent[place := self._place(process)] != kernel.OUT:
            self._spent[place] += units
        self.clock += elapsed
        self.free_at = max(self.free_at, self.clock)

    def drop(self, process: int) -> None:
        if self.numbers[place := self._place(process)] == process:
            self._spent[place] = kernel.OUT

    def delay(self, units: int) -> None:
        self.free_at += units
        deadline = self.actions[self.started[-1]].deadline
        if deadline is not None and self.free_at > deadline:
            self._broken = True  # Every plan that is left contains this action.
            self._spent[:] = kernel.OUT

    def in_time(self, process: int, deadline: int) -> bool:
        """For a finished plan that begins with the actions started."""
        state = self._now()
        return not self._broken and kernel.in_time.call(
            state.problem, state.position, self._place(process), deadline
        )

    def _place(self, process: int) -> int:
        return bisect_left(self.numbers, process)

    def _now(self) -> State:
        if self._start.instance is not self._shown:  # Packed once for a batch of new processes.
            self._start = State(self._shown)
        state = self._start.copy()
        now = state.position.now
        now["clock"], now["free_at"], now["started"] = self.clock, self.free_at, len(self.started)
        return state
