"""Walking the policy in the solver's table, and copying other agents' policies into it.

Each copied move is stored with the value that it achieves, which is a lower bound for its state. A
search that is stopped early is then at least as good as the agents that it has adopted.
"""

import math
from collections.abc import Callable
from contextlib import suppress

from cope_agents.agent.base import Agent, StretchAgent
from cope_agents.agent.walk import Walk
from cope_agents.baselines.solver.engine import Engine
from cope_gym import State
from cope_gym.kernel.compiler.interrupts import checking
from cope_gym.kernel.compiler.timing import stopwatch

# The work spent on trying to solve a state outright, which saves following all its branches.
_QUICK_SOLVE_WORK = 40_000


class _OutOfTimeError(Exception):
    pass


def _most_states(engine: Engine, start: State) -> float:
    """Return how many `State` objects may be held outside the table, given the memory limit."""
    return max(engine.room / 2, 2**26) / (4 * start.position.live.nbytes + 2000)


def _solved(engine: Engine, state: State) -> bool:
    return engine.narrow(state, math.inf, _QUICK_SOLVE_WORK) is None


def back_up(engine: Engine, state: State, action: int) -> None:
    """Offer `action` to the table, valued by the lower bounds of its successors."""
    _, success, others = state.outcomes(action)
    engine.offer(state, action, success + sum(p * engine.known(after)[0] for p, after in others))


class _Unsolved(StretchAgent):
    """Plays the table's policy, and stops at any state that is solved or can be solved quickly."""

    memoryless = True

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def stretch(self, state: State) -> tuple[int | None, int]:
        return None if _solved(self._engine, state) else self._engine.action(state), 1


def reachable(
    engine: Engine, start: State, deadline: float, least: float = 0.0
) -> list[tuple[float, State, int]]:
    """List the states that the table's policy reaches, as (probability, state, action).

    Each comes before its successors. States are left out if they are solved, less likely than
    `least`, or not found by `deadline`.
    """
    found, most = [], _most_states(engine, start)
    for at in Walk(_Unsolved(engine), [start], least=least):
        if at.action is not None:
            found.append((at.reach, at.state, at.action))
        if len(found) >= most or stopwatch() >= deadline:
            break
    return found


def _to_checkpoint(agent: Agent, state: State) -> tuple[list[int], list[State]]:
    """Play `agent` until a process reaches a checkpoint.

    Returns the execute actions played followed by that process's number, and the successor states.
    """
    actions = []
    while not state.done:
        action, repeats = agent.stretch(state)
        if action is None:
            break
        others = [after for _, after in state.outcomes(action, repeats).others]
        if action >= state.shape[0]:
            actions.append(action)
        elif not others or others[0].clock == state.clock + state.gaps[action]:
            return [*actions, action], others
        state = others[0]
    return [], []


class _InBlocks(StretchAgent):
    """Imitates a unit-step agent with checkpoint decisions, in the states that are `wanted`.

    It starts each action as early as possible, and drops computation that reaches no checkpoint.
    That never lowers the probability of success.
    """

    def __init__(self, agent: Agent, start: State, wanted: Callable[[State], bool]) -> None:
        self._agent, self._branches, self._wanted = agent, [start.copy("unit")], wanted
        self._actions: list[int] = []
        self._last: int | None = None

    def stretch(self, state: State) -> tuple[int | None, int]:
        if not self._actions and self._branches and self._wanted(state):
            self._agent = self._agent.fork()
            followed = self._branches[0 if self._last in state.alive else -1]
            self._actions, self._branches = _to_checkpoint(self._agent, followed)
        self._last, self._actions = next(iter(self._actions), None), self._actions[1:]
        return self._last, 1


def adopt(
    engine: Engine, start: State, agent: Agent, deadline: float, most: float = math.inf
) -> None:
    """Make the table's policy from `start` at least as good as a deterministic unit-step agent.

    It stops after `most` states, or at the time `deadline`, and keeps what it has by then.
    """

    def check() -> None:
        if stopwatch() > deadline:
            raise _OutOfTimeError

    def wanted(state: State) -> bool:
        check()
        return len(played) < most and not _solved(engine, state)

    agent.reset(start.instance)
    played, most = list[tuple[State, int]](), min(most, _most_states(engine, start))
    with suppress(_OutOfTimeError), checking(check):
        for at in Walk(_InBlocks(agent, start, wanted), [start], likely_first=True):
            if at.action is not None:
                played.append((at.state, at.action))
    for state, action in reversed(played):
        back_up(engine, state, action)
