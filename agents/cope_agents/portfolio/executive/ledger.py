"""The executive's record of what has really happened, from which it builds the agent's states."""

from bisect import bisect_left
from collections.abc import Mapping

import numpy as np

from cope_agents.portfolio.executive import kernel
from cope_gym import Action, Instance, Process, State

# Each time that this many processes have been added, those that can no longer succeed are
# forgotten, if they are the majority.
_PRUNE_EVERY = 16


class Ledger:
    """The clock, the actions started, and each process's computation so far.

    These are facts, and may contradict the instance. If the ledger `forgets`, its states leave out
    processes that can no longer succeed, so that they do not slow decisions down. `numbers` maps a
    process's index in a state to the executive's number for it.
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
        self._broken = False  # Whether an action has missed its own deadline.

    @property
    def instance(self) -> Instance:
        """The instance with every process that was ever added, including forgotten ones."""
        if len(self._whole.processes) < len(self.processes):
            self._whole = Instance(self.processes, self.actions, self._whole.name)
        return self._whole

    def state(self, anytime: bool = False) -> State:
        """Build the current state. With `anytime`, any process might finish after its next unit."""
        state = self._now()
        kernel.place.call(state.problem, state.position, self._spent, anytime)
        return state

    def fall_back(self) -> tuple[int, int] | None:
        """Return `kernel.fall_back`'s (process, units), or None if no plan could be in time."""
        state = self.state(anytime=True)
        if state.done:
            return None
        place, units = kernel.fall_back.call(state.problem, state.position)
        return self.numbers[place], units

    def add(self, process: Process, actions: Mapping[str, Action], needed: set[int | None]) -> int:
        """Add a process, and return its number. The processes in `needed` are never forgotten."""
        number, places = len(self.processes), range(len(self.numbers))
        kept, table = list(places), {**self._shown.actions, **actions}
        if self._forgets and len(places) >= _PRUNE_EVERY and number % _PRUNE_EVERY == 0:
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
        """Start an action, which rules out the processes whose prefixes do not go on with it."""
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
        """Whether a finished plan meets `deadline`. It must begin with the actions started."""
        state = self._now()
        return not self._broken and kernel.in_time.call(
            state.problem, state.position, self._place(process), deadline
        )

    def _place(self, process: int) -> int:
        """Return the index in a state of the process with this number."""
        return bisect_left(self.numbers, process)

    def _now(self) -> State:
        # Making a `State` is slow, so it is done once for a batch of new processes.
        if self._start.instance is not self._shown:
            self._start = State(self._shown)
        state = self._start.copy()
        now = state.position.now
        now["clock"], now["free_at"], now["started"] = self.clock, self.free_at, len(self.started)
        return state
