"""A search problem written in Python, and its side of a search: expanding a state."""

import math
import numbers
import struct
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
import psutil

from cope_gym.checks.errors import CopeError, quote
from cope_gym.kernel.compiler.ownership import owned
from cope_gym.live import rules
from cope_gym.live.graph import EDGE, FULL, GOAL, NONE, OUT_OF_TIME, Graph, with_room

# What a search may hold for each state that its limit allows.
STEPS_A_STATE, BYTES_A_STATE = 16, 2048
_LEAST_LIMIT = 500_000  # A lower limit of states does not lower those two any further.
_CHECKED_EVERY = 512  # steps


class Step(NamedTuple):
    """`action` leads to `state`, takes `duration`, and starts from `earliest` to `latest`."""

    action: Any
    state: Hashable
    duration: float = 1
    earliest: float = 0
    latest: float = math.inf


class SearchProblem(Protocol):
    start: Any

    def steps(self, state: Any) -> Iterable[tuple[Any, ...]]: ...

    def estimate(self, state: Any) -> float: ...

    def is_goal(self, state: Any) -> bool: ...


_DEFAULTS = {size: Step(0, 0)[size:] for size in range(2, 6)}
_write_edge = struct.Struct("=dddq").pack_into


class Expander:
    """Numbers a problem's states and steps, and writes them into a graph."""

    def __init__(self, problem: SearchProblem, graph: Graph, max_states: int) -> None:
        _check_members(problem)
        self.problem, self.graph, self._max_states = problem, graph, max_states
        self.states, self.actions = [problem.start], list[Any]()  # by node, and by edge
        self._nodes = {_hashable(problem.start, "start is"): 0}
        self._checked, self._memory = 0, 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, graph=owned(state["graph"]), _memory=0)

    def action(self, edge: int) -> Any:
        return self.actions[edge]

    def first_estimate(self) -> float:
        start = self.states[0]
        return GOAL if self.problem.is_goal(start) else _usable(self.problem.estimate(start), start)

    def think(self, now: Callable[[], float] | None = None) -> None:
        """Expand states until the turn is over. `now` reads the clock, if that is a real one."""
        problem, nodes, states, actions = self.problem, self._nodes, self.states, self.actions
        steps, estimate, is_goal = problem.steps, problem.estimate, problem.is_goal
        edges, estimates, size = *self._buffers(), EDGE.itemsize
        count, checked, infinity = len(actions), self._checked, math.inf
        node = rules.first_of_turn.unchecked(self.graph)
        while node != NONE:
            found = steps(states[node])
            try:
                found = iter(found)
            except TypeError:
                raise _wrong("steps", states[node], found, "it must yield or list steps") from None
            for step in found:
                if count == checked:
                    if not self._make_room(now):
                        return
                    edges, estimates, checked = *self._buffers(), self._checked
                try:
                    action, state, duration, earliest, latest = step + _DEFAULTS[len(step)]
                    target = nodes.get(state, len(states))
                    _write_edge(edges, count * size, duration, earliest, latest, target)
                    plain = 0 <= duration < infinity and earliest == earliest and latest == latest
                except (TypeError, ValueError, KeyError, OverflowError, struct.error):
                    _refuse(step, states[node])
                    raise  # It came from the state's own methods.
                if not plain:
                    _refuse(step, states[node])
                if target == len(states):
                    if target == self._max_states:
                        return self._give_up(FULL)
                    if is_goal(state):
                        value = GOAL
                    elif (
                        type(value := estimate(state)) not in (int, float) or not 0 <= value < 1e300
                    ):
                        value = _usable(value, state)
                    nodes[state], estimates[target] = target, value
                    states.append(state)
                actions.append(action)
                count += 1
            time = now() if now else rules.SIMULATED
            node = rules.next_of_turn.unchecked(self.graph, len(states), count, time)

    def _buffers(self) -> tuple[Any, Any]:
        return self.graph.edges.view(np.uint8).data, self.graph.nodes["estimate"].data

    def _make_room(self, now: Callable[[], float] | None) -> bool:
        """For some more steps, unless a limit is reached: one state's steps may be endless."""
        steps, limit = len(self.actions), max(self._max_states, _LEAST_LIMIT)
        if now and now() > self.graph.head[0]["deadline"]:
            self._give_up(OUT_OF_TIME)
        elif steps > limit * STEPS_A_STATE or (steps and self._grown() > limit * BYTES_A_STATE):
            self._give_up(FULL)
        else:
            self._checked = steps + _CHECKED_EVERY
            self.graph = with_room(self.graph, len(self.states) + _CHECKED_EVERY, self._checked)
            return True
        return False

    def _grown(self) -> int:
        used = psutil.Process().memory_info().rss
        self._memory = self._memory or used
        return used - self._memory

    def _give_up(self, status: int) -> None:
        self.graph.head[0]["status"] = status
        self.graph.head[0]["expansions"] += 1  # The one that was cut short.


def _check_members(problem: Any) -> None:
    if isinstance(problem, type):
        raise CopeError(f"the problem must be an object, not the class: pass {problem.__name__}()")
    for member in ("start", "steps", "estimate", "is_goal"):
        if not hasattr(problem, member):
            raise CopeError(
                f"the problem {quote(problem)} has no member {member!r}; a search problem needs "
                "start, steps(state), estimate(state) and is_goal(state)"
            )
        if member != "start" and not callable(getattr(problem, member)):
            raise CopeError(f"the problem's {member} must be a function that takes a state")


def _wrong(member: str, state: Any, given: Any, why: str) -> CopeError:
    return CopeError(f"{member}({quote(state)}) gave {quote(given)}: {why}")


def _hashable(state: Any, whose: str) -> Any:
    try:
        hash(state)
    except TypeError as error:
        raise CopeError(
            f"{whose} the state {quote(state)}, which cannot be hashed ({error}); "
            "use tuples and frozensets in place of lists, dicts and sets"
        ) from error
    return state


def _number(value: Any) -> float:
    """NaN for what is no number."""
    try:
        return (
            float(value) if isinstance(value, numbers.Real) or hasattr(value, "item") else math.nan
        )
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _usable(estimate: Any, state: Any) -> float:
    if math.isnan(value := _number(estimate)):
        raise _wrong("estimate", state, estimate, "it must be a number, or inf at a dead end")
    return max(value, 0.0)


def _refuse(step: Any, state: Any) -> None:
    """Raise the error that says what is wrong with a step, if anything is."""
    if not isinstance(step, tuple) or len(step) not in _DEFAULTS:
        form = "(action, state[, duration[, earliest[, latest]]])"
        raise _wrong("steps", state, step, f"a step must be a Step, or a tuple {form}") from None
    whole = Step(*step)
    _hashable(whole.state, f"steps({quote(state)}) leads to")
    for name in ("duration", "earliest", "latest"):
        if math.isnan(_number(getattr(whole, name))):
            raise _wrong("steps", state, step, f"its {name} must be a number") from None
    if not 0 <= whole.duration < math.inf:
        raise _wrong("steps", state, step, "its duration must be finite and not negative") from None
