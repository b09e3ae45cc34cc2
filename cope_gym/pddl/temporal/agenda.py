"""The moves that the agent has committed to, which are the first entries of the schedule."""

from typing import Any

import numpy as np

from cope_gym.kernel.compiler.jit import entry_point, wide
from cope_gym.live.graph import NONE
from cope_gym.live.space import Space
from cope_gym.pddl.temporal.moves import END, EVENT, START, WHOLE, take
from cope_gym.pddl.temporal.paths import Paths, read_clock, schedule_path, stated_duration
from cope_gym.pddl.temporal.schedule import first_unblocked


class Agenda:
    """A view of the committed moves. It keeps no arrays, since the expander's are replaced."""

    def __init__(self, expander: Any) -> None:
        self._expander = expander
        self.started = self.committed = 0  # As in `schedule.HEAD`.

    @property
    def entries(self) -> np.ndarray:
        return self._expander.paths.schedule.entries

    @property
    def makespan(self) -> float:
        return float(self._expander.paths.schedule.head["makespan"][0])

    def moves(self, first: int, end: int) -> np.ndarray:
        """Return the MOVE records of the entries from `first` up to `end`."""
        return self._expander.paths.moves.table[self.entries["move"][first:end]]

    def set_runs(self, started: int, committed: int) -> None:
        """Set how many entries have started, and how many are committed, including those."""
        head = self._expander.paths.schedule.head
        head["started"], head["committed"] = self.started, self.committed = started, committed

    def schedule(self, node: int = NONE, now: float = 0.0) -> int:
        """Schedule the committed moves and any path to `node`. See `paths.schedule_path`."""
        expander = self._expander
        return _schedule.unchecked(expander.workspace.space, expander.paths, node, float(now))

    def next_entry(self, now: float = 0.0) -> int:
        """The waiting entry that is to start next, or NONE if a running move must end first."""
        if self.committed == self.started or self.schedule(now=now) == NONE:
            return NONE
        return _first_unblocked.unchecked(self._expander.paths)

    def after(self, index: int, packed: np.ndarray) -> np.ndarray:
        """The state after an entry's move."""
        _take.unchecked(self._expander.paths, index, packed, after := packed.copy())
        return after

    def begin(self, index: int) -> Any:
        """Move a waiting entry to the end of those that have started, and return it."""
        run = self.entries[self.started : index + 1]
        run[:] = np.roll(run, 1)
        run[0]["longest"] = run[0]["duration"]
        self.set_runs(self.started + 1, self.committed)
        return run[0]

    def forget_before(self, tick: float) -> None:
        """Drop the started entries that had ended by then. Events stay, since they set limits."""
        entries, past, opened = self.entries[: self.started], [], {}
        is_over = ~entries["running"] & (entries["start"] + entries["duration"] < tick)
        for index, move in enumerate(self.moves(0, self.started)):
            if move["kind"] == START:
                opened[move["closer"]] = index
            elif is_over[index] and move["kind"] == WHOLE:
                past.append(index)
            elif is_over[index] and move["kind"] == END:
                past += [opened[entries["move"][index]], index]
        self._forget(past)

    def forget_split(self) -> np.ndarray:
        """Drop the started entries of split actions. Returns the flags of the past events."""
        moves = self.moves(0, self.started)
        self._forget(np.flatnonzero(np.isin(moves["kind"], (START, END))).tolist())
        return moves["flag"][moves["kind"] == EVENT]

    def _forget(self, indices: list[int]) -> None:
        kept = np.delete(self.entries[: self.committed], indices)
        self.entries[: len(kept)] = kept
        self.set_runs(self.started - len(indices), len(kept))


@entry_point
def _schedule(space: Space, paths: Paths, node: int, now: float) -> int:
    root, paths.head[0].now = space.tree.head[0].root, max(paths.head[0].now, now)
    read_clock(space, paths)
    return schedule_path(paths, root, root if node == NONE else node)


@entry_point
def _first_unblocked(paths: Paths) -> int:
    return first_unblocked(paths.schedule, paths.moves)


@entry_point
def _take(paths: Paths, index: int, state: np.ndarray, after: np.ndarray) -> None:
    move = wide(paths.schedule.entries[index].move)
    take(paths.moves, move, state, after, stated_duration(paths, index))
