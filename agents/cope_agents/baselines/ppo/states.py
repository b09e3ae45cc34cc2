"""`States`, a batch of states in arrays, with kernels that apply the rules to all at once.

The trainer and the network's lookahead search use it in place of many `State` objects.
"""

from typing import NamedTuple

import numpy as np

from cope_gym import State
from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import entry_point, inline, wide
from cope_gym.kernel.problem_batch import ProblemBatch, problem_in
from cope_gym.kernel.tables import LIVE, NO_ACTION, NOW, Mode, Position, copy_position


class States(NamedTuple):
    """A batch of states, of which state `k` belongs to the instance in slot `slots[k]`."""

    problems: ProblemBatch
    slots: np.ndarray
    now: np.ndarray  # [state] NOW
    live: np.ndarray  # [state, process] LIVE

    def take(self, chosen: np.ndarray) -> "States":
        return States(
            self.problems, self.slots[chosen], self.now.take(chosen), self.live.take(chosen, 0)
        )


def states_of(state: State) -> States:
    """Return a batch that holds one state."""
    counts = np.array([len(state.problem.processes)], np.int64)
    problems = ProblemBatch._make([*(table[None] for table in state.problem), counts, False])
    now = np.frombuffer(bytearray(state.position.now.tobytes()), NOW)
    return States(problems, np.zeros(1, np.int64), now, state.position.live[None])


@inline
def common_action(position: Position) -> int:
    """Return the action that every process needs next, or NO_ACTION. Starting it never hurts."""
    for index in range(1, position.now.alive):
        if position.live[index].action != position.live[0].action:
            return NO_ACTION
    return position.live[0].action if position.now.alive else NO_ACTION


@entry_point
def start_common_actions(states: States, mode: Mode) -> None:
    for k in range(len(states.slots)):
        problem = problem_in(states.problems, states.slots[k])
        position = Position(states.now[k], states.live[k])
        while common_action(position) != NO_ACTION and rules.can_execute(
            problem, position.now, position.live[0], mode.blocks
        ):
            rules.execute(problem, position, wide(0))


@entry_point
def _branch(states: States, mode: Mode, actions: np.ndarray, out: States, odds: np.ndarray) -> None:
    for k in range(len(actions)):
        problem = problem_in(states.problems, states.slots[k])
        going = Position(out.now[2 * k], out.live[2 * k])
        copy_position(Position(states.now[k], states.live[k]), going)
        index = rules.attempt(problem, going, mode, actions[k], 1)[1]
        late, unfinished = 0.0, 1.0
        if index != rules.NOBODY:
            spare = Position(out.now[2 * k + 1], out.live[2 * k + 1])
            odds[k, 2], late, unfinished = rules.fork(problem, going, index, spare)
        odds[k, 0], odds[k, 1] = unfinished, late
        for side in range(2):
            out.now[2 * k + side].alive *= odds[k, side] > 0


def branch(states: States, mode: Mode, actions: np.ndarray) -> tuple[States, np.ndarray]:
    """Play one action in each state, and return the successors and their probabilities.

    State `k` has the successors `2 * k` (not terminated) and `2 * k + 1` (terminated late). The
    probabilities, shaped [state, 3], are of those two and of success.
    """
    count, shape = len(actions), states.live.shape
    now, live = np.zeros(2 * count, NOW), np.empty((2 * count, shape[1]), LIVE)
    out, odds = States(states.problems, states.slots.repeat(2), now, live), np.zeros((count, 3))
    _branch.call(states, mode, np.ascontiguousarray(actions, np.int64), out, odds)
    return out, odds
