"""What has really happened, and the states of the model that follow from it."""

import numpy as np

from cope_agents.portfolio.executive import kernel
from cope_gym import Instance, State


class Progress:
    """The clock, the actions started, and each process's computation. None need fit the model."""

    def __init__(self, instance: Instance) -> None:
        self._start = State(instance)
        self.instance = self._start.instance
        self.clock = 0
        self.free_at = 0
        self.started: list[str] = []
        self._spent = np.zeros(len(self.instance.processes), np.int64)
        self._broken = False  # whether an action has missed its own deadline

    def state(self, anytime: bool = False) -> State:
        """As the model sees it, or with `anytime` as if any process might finish at any unit."""
        state = self._now()
        kernel.place.call(state.problem, state.position, self._spent, anytime)
        return state

    def fall_back(self) -> tuple[int, int] | None:
        """`kernel.fall_back`'s choice, or None if no plan could be in time."""
        state = self.state(anytime=True)
        return None if state.done else kernel.fall_back.call(state.problem, state.position)

    def grow(self, instance: Instance) -> None:
        """Go on in an instance with one more process, whose prefix has the actions started."""
        self.instance = instance
        self._spent = np.append(self._spent, kernel.OUT if self._broken else 0)

    def start(self, action: str) -> None:
        level = len(self.started)
        for index, process in enumerate(self.instance.processes):
            if process.prefix[level : level + 1] != (action,):
                self.drop(index)
        self.started.append(action)
        self.free_at = self.clock + self.instance.actions[action].duration

    def compute(self, process: int, units: int, elapsed: int) -> None:
        if self._spent[process] != kernel.OUT:
            self._spent[process] += units
        self.clock += elapsed
        self.free_at = max(self.free_at, self.clock)

    def drop(self, process: int) -> None:
        self._spent[process] = kernel.OUT

    def delay(self, units: int) -> None:
        self.free_at += units
        deadline = self.instance.actions[self.started[-1]].deadline
        if deadline is not None and self.free_at > deadline:
            self._broken = True  # Every plan that is left contains this action.
            self._spent[:] = kernel.OUT

    def in_time(self, process: int, deadline: int) -> bool:
        """For a finished plan that begins with the actions started."""
        state = self._now()
        return not self._broken and kernel.in_time.call(
            state.problem, state.position, process, deadline
        )

    def _now(self) -> State:
        if self._start.instance is not self.instance:  # Packed once for a batch of new processes.
            self._start = State(self.instance)
        state = self._start.copy()
        now = state.position.now
        now["clock"], now["free_at"], now["started"] = self.clock, self.free_at, len(self.started)
        return state
