"""Playing a policy for `decisions="checkpoint"` in the unit-step environment."""

from abc import abstractmethod
from typing import NamedTuple

from cope_agents.agent import StretchAgent
from cope_gym import Instance, State


class _Block(NamedTuple):
    process: int
    start: int
    end: int
    committed: State  # in checkpoint mode, with the block's actions queued


class BlockAgent(StretchAgent):
    """Decides on a checkpoint-mode copy of the state, and starts each queued action when it can."""

    _block: _Block | None = None

    @abstractmethod
    def choose(self, state: State) -> int | None:
        """The action in a checkpoint-mode state that is not over."""

    def reset(self, instance: Instance, seed: int | None = None) -> None:
        self._block = None

    def stretch(self, state: State) -> tuple[int | None, int]:
        if state.done:
            return 0, 1
        if state.decisions == "checkpoint":
            return self.choose(state), 1
        clock = state.clock
        if self._block is None or not self._holds(self._block, state):
            self._block = self._next_block(self._resume(state))
        if self._block is None:
            return None, 1
        process, _, end, committed = self._block
        if state.started < committed.started:
            name = state.instance.processes[process].prefix[state.started]
            start = max(clock + state.wait, state.instance.actions[name].earliest_start)
            if start == clock:
                return state.shape[0] + list(state.instance.actions).index(name), 1
            end = min(end, start)
        return process, end - clock

    @staticmethod
    def _holds(block: _Block, state: State) -> bool:
        same = block.committed.instance is state.instance
        return same and block.start <= state.clock < block.end and block.process in state.alive

    def _resume(self, state: State) -> State:
        """Keep what the last block queued, so that both modes play the very same policy."""
        block = self._block
        if block and block.committed.instance is state.instance and state.clock == block.end:
            alive = set(state.alive)
            for _, after in block.committed.outcomes(block.process).others:
                if after.started > state.started and not after.done and alive >= set(after.alive):
                    return after
        return state.copy("checkpoint")

    def _next_block(self, state: State) -> _Block | None:
        while not state.done and (action := self.choose(state)) is not None:
            if action < state.shape[0]:
                return _Block(action, state.clock, state.clock + state.gaps[action], state)
            state = state.outcomes(action).others[0][1]
        return None
