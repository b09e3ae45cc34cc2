"""Writing whole policies into the table, each state with the value that play from it achieves."""

import heapq
import math
from contextlib import suppress
from itertools import count

from cope_agents.agent.base import Agent
from cope_agents.solver.engine import Engine
from cope_gym import State
from cope_gym.kernel.compiler.interrupts import checking
from cope_gym.kernel.compiler.timing import stopwatch

_GLANCE = 40_000  # Work for trying to solve a state, which spares following all its branches.


class _OutOfTimeError(Exception):
    pass


def _most_states(engine: Engine, start: State) -> float:
    """As many as may be kept outside the table."""
    return max(engine.room / 2, 2**26) / (4 * start.position.live.nbytes + 2000)


def _solved(engine: Engine, state: State) -> bool:
    return engine.narrow(state, math.inf, _GLANCE) is None


def back_up(engine: Engine, state: State, action: int) -> None:
    _, success, others = state.outcomes(action)
    engine.offer(state, action, success + sum(p * engine.known(after)[0] for p, after in others))


def reachable(
    engine: Engine, start: State, deadline: float, least: float = 0.0
) -> list[tuple[float, State, int]]:
    """The table's policy as (probability, state, action), each before those it leads to.

    Leaves out what is solved, less likely than `least`, or not found by `deadline`.
    """
    found: list[tuple[float, State, int]] = []
    most = _most_states(engine, start)
    pending, waiting = [start.key()], {start.key(): (1.0, start)}
    while pending and len(found) < most and stopwatch() < deadline:
        # Keys start with the clock and the wait, and each action adds to the first or the second.
        weight, state = waiting.pop(heapq.heappop(pending))
        if weight < least or _solved(engine, state) or (action := engine.action(state)) is None:
            continue
        found.append((weight, state, action))
        for probability, after in state.outcomes(action).others:
            key = after.key()
            if key not in waiting:
                heapq.heappush(pending, key)
            waiting[key] = waiting.get(key, (0.0,))[0] + weight * probability, after
    return found


def _to_checkpoint(agent: Agent, state: State) -> tuple[list[int], list[State]]:
    """The actions executed and then the process that reaches a checkpoint, and what may follow."""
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


def adopt(
    engine: Engine, start: State, agent: Agent, deadline: float, most: float = math.inf
) -> None:
    """Make the table's policy from `start` at least as good as a deterministic unit-step agent.

    Its play is repeated in blocks, with each action started as early as it can be and no time
    spent short of a checkpoint, which never does worse. Likely branches come first.
    """

    def check() -> None:
        if stopwatch() > deadline:
            raise _OutOfTimeError

    agent.reset(start.instance)
    order, most = count(1), min(most, _most_states(engine, start))
    played: list[tuple[State, int]] = []
    pending = [(-1.0, 0, start, start.copy("unit"), agent)]
    with suppress(_OutOfTimeError), checking(check):
        while pending and len(played) < most:
            check()
            weight, _, state, followed, player = heapq.heappop(pending)
            if _solved(engine, state):
                continue
            actions, branches = _to_checkpoint(player, followed)
            others: list[tuple[float, State]] = []
            for action in actions:
                state = others[0][1] if others else state
                played.append((state, action))
                others = state.outcomes(action).others
            for probability, after in others if branches else []:
                branch = branches[0 if actions[-1] in after.alive else -1]
                entry = weight * probability, next(order), after, branch, player.fork()
                heapq.heappush(pending, entry)
    for state, action in reversed(played):
        back_up(engine, state, action)
