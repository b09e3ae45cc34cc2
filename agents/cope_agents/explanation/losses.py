"""Following an agent, and noting each decision that lowers the optimal value.

A decision's loss is the optimal value before it, less the expected one after it. Weighted by the
chance of getting there, these telescope to the optimum less the agent's score.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cope_agents.agent.base import Agent
from cope_agents.scoring.calls import forked, next_stretch
from cope_agents.solver.solution import Solution
from cope_gym import CopeError, State

NEGLIGIBLE = 1e-13  # The rounding error of a value.


class UnsolvedError(CopeError):
    """The solver hit a limit in a state to which the agent led."""


class Loss(NamedTuple):
    state: State
    action: int | None  # None for giving up
    size: float  # once the state is reached
    reach: float


class Walk:
    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._values: dict[Any, float] = {}

    def value(self, state: State) -> float:
        if state.done:
            return 0.0
        key = state.key()
        if key not in self._values:
            try:
                self._values[key] = self._solution.state_value(state)
            except CopeError as error:
                raise UnsolvedError(str(error)) from None
        return self._values[key]

    def after(self, state: State, action: int | None, repeats: int = 1) -> float:
        """The probability of success with optimal play after this action."""
        if action is None:
            return 0.0
        _, won, others = state.outcomes(action, repeats)
        return won + sum(probability * self.value(other) for probability, other in others)

    def whole_tree(self, agent: Agent, start: State, max_branches: int) -> list[Loss] | None:
        """None if the agent's episodes branch more than `max_branches` times."""
        agent.reset(start.instance, 0)
        losses, pending = list[Loss](), [(1.0, start, agent)]
        while pending and max_branches >= 0:
            reach, state, player = pending.pop()
            for branch, (probability, after) in enumerate(self._step(player, state, reach, losses)):
                pending.append((reach * probability, after, forked(player) if branch else player))
                max_branches -= branch
        return losses if max_branches >= 0 else None

    def one_path(self, agent: Agent, start: State, stream: int, seed: int) -> list[Loss]:
        """Along failing branches drawn in proportion, so the sum estimates the gap without bias."""
        agent.reset(start.instance, seed)
        losses, random, reach, state = list[Loss](), np.random.default_rng(stream), 1.0, start
        while others := self._step(agent, state, reach, losses):
            total = sum(probability for probability, _ in others)
            reach *= total
            state = others[0 if random.random() * total < others[0][0] else -1][1]
        return losses

    def _step(
        self, agent: Agent, state: State, reach: float, losses: list[Loss]
    ) -> list[tuple[float, State]]:
        if state.done:
            return []
        action, repeats = next_stretch(agent, state)
        losses += self._losses(state, action, repeats, reach)
        return [] if action is None else state.outcomes(action, repeats).others

    def _losses(self, state: State, action: int | None, units: int, reach: float) -> Iterator[Loss]:
        """A stretch that loses is halved, down to the units at which it does."""
        size = self.value(state) - self.after(state, action, units)
        if size <= NEGLIGIBLE:
            return
        if action is not None and units > 1:
            units = _length(state, action, units)
        if action is None or units == 1:
            yield Loss(state, action, size, reach)
            return
        half = units // 2
        yield from self._losses(state, action, half, reach)
        yield from self._losses(
            state.outcomes(action, half).others[0][1], action, units - half, reach
        )


def _length(state: State, action: int, repeats: int) -> int:
    """How many decisions a stretch stands for."""
    if state.decisions != "unit" or action not in state.gaps:
        return 1
    others = state.outcomes(action, repeats).others
    return others[0][1].clock - state.clock if others else state.gaps[action]


def merged(losses: list[Loss], paths: int) -> list[Loss]:
    """One for each state and action, the largest first."""
    groups = defaultdict(list)
    for loss in losses:
        groups[loss.state.key(), loss.action].append(loss)
    found = [same[0]._replace(reach=sum(x.reach for x in same) / paths) for same in groups.values()]
    return sorted(found, key=lambda loss: -loss.size * loss.reach)
