"""Finds each decision of an agent that lowers the optimal value.

A decision's loss is the optimal value before it, minus the expected optimal value after it.
Weighted by the probability of reaching each decision, the losses sum to the optimum minus the
agent's score.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from cope_agents.agent.walk import Decision
from cope_agents.baselines.solver.solution import Solution
from cope_gym import CopeError, State

NEGLIGIBLE = 1e-13  # The rounding error of a value.


class UnsolvedError(CopeError):
    """The solver hit a limit in a state that the agent reaches."""


class Loss(NamedTuple):
    state: State
    action: int | None  # None means that the agent gives up.
    size: float  # The loss, given that the state is reached.
    reach: float


class OptimalValues:
    """Looks up and caches the optimal values of states, and derives losses from them."""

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
        """Return the probability of success with optimal play after this action."""
        if action is None:
            return 0.0
        _, won, others = state.outcomes(action, repeats)
        return won + sum(probability * self.value(other) for probability, other in others)

    def losses(self, at: Decision) -> Iterator[Loss]:
        return self._losses(at.state, at.action, at.repeats, at.reach)

    def _losses(self, state: State, action: int | None, units: int, reach: float) -> Iterator[Loss]:
        """Yield the losses of an action that is repeated for `units`, finding each by bisection."""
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
    """Return how many of the `repeats` are really played, which a checkpoint may cut short."""
    if state.decisions != "unit" or action not in state.gaps:
        return 1
    others = state.outcomes(action, repeats).others
    return others[0][1].clock - state.clock if others else state.gaps[action]


def merged(losses: list[Loss], paths: int) -> list[Loss]:
    """Average the losses of each state and action over `paths`, and put the largest first."""
    groups = defaultdict(list)
    for loss in losses:
        groups[loss.state.key(), loss.action].append(loss)
    found = [same[0]._replace(reach=sum(x.reach for x in same) / paths) for same in groups.values()]
    return sorted(found, key=lambda loss: -loss.size * loss.reach)
