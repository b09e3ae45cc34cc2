"""A search problem written in Python, and its side of a search: expanding a state."""

import math
import numbers
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, Protocol

import psutil

from cope_gym.checks.errors import CopeError, quote
from cope_gym.kernel.compiler.ownership import owned
from cope_gym.live import rules
from cope_gym.live.graph import FULL, GOAL, NONE, OUT_OF_TIME, Graph, with_room

# What a search may hold for each state that its limit allows.
STEPS_A_STATE, BYTES_A_STATE = 16, 2048
_LEAST_LIMIT = 500_000  # A lower limit of states does not lower those two any further.
_CHECKED_EVERY = 2000  # steps
_PLAIN = frozenset((int, float))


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


class Expander:
    """Numbers a problem's states and steps, and writes them into a graph."""

    def __init__(self, problem: SearchProblem, graph: Graph, max_states: int) -> None:
        _check_members(problem)
        self.problem, self.graph, self._max_states = problem, graph, max_states
        self.states, self.actions = [problem.start], list[Any]()  # by node, and by edge
        self._nodes = {_hashable(problem.start, "start is"): 0}
        self._windows, self._checked, self._memory = 0, 0, 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, graph=owned(state["graph"]), _memory=0)

    def action(self, edge: int) -> Any:
        return self.actions[edge]

    def first_estimate(self) -> float:
        start = self.states[0]
        return GOAL if self.problem.is_goal(start) else _usable(self.problem.estimate(start), start)

    def think(self, now: Callable[[], float] | None = None) -> None:
        """Expand states until the turn is over. `now` reads the clock, if that is a real one.

        This loop is most of what the search costs a Python problem, so it makes few calls.
        """
        problem, nodes, states, actions = self.problem, self._nodes, self.states, self.actions
        steps, estimate, is_goal = problem.steps, problem.estimate, problem.is_goal
        graph, durations, targets, estimates = self._buffers()
        known, count, checked, infinity = len(states), len(actions), self._checked, math.inf
        node = rules.first_of_turn.unchecked(graph)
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
                    graph, durations, targets, estimates = self._buffers()
                    checked = self._checked
                try:
                    size = isinstance(step, tuple) and len(step)
                    if size == 2:
                        action, state = step
                        durations[count] = 1.0
                    else:
                        action, state, durations[count] = step if size == 3 else self._timed(step)
                        if not 0.0 <= durations[count] < infinity:
                            raise ValueError
                    targets[count] = target = nodes.setdefault(state, known)
                except (TypeError, ValueError, OverflowError):
                    _refuse(step, states[node])
                    raise  # It came from the state's own methods.
                if target == known:
                    if known == self._max_states:
                        return self._give_up(FULL)
                    if is_goal(state):
                        value = GOAL
                    elif type(value := estimate(state)) not in _PLAIN or not 0 <= value < 1e300:
                        value = _usable(value, state)
                    estimates[known] = value
                    states.append(state)
                    known += 1
                actions.append(action)
                count += 1
            time = now() if now else rules.SIMULATED
            node = rules.next_of_turn.unchecked(graph, known, count, time)

    def _timed(self, step: Any) -> tuple[Any, ...]:
        """Note the window of the step that comes next, and return its other three fields."""
        if not isinstance(step, tuple):
            raise TypeError
        earliest, latest = step[3:] if len(step) != 4 else (step[3], math.inf)
        if not (earliest <= 0 and latest == math.inf):
            if math.isnan(earliest) or math.isnan(latest):
                raise ValueError
            self._windows += 1
            self.graph.windows[self._windows] = earliest, latest
            self.graph.edges["window"][len(self.actions)] = self._windows
        return step[:3]

    def _buffers(self) -> tuple[Any, ...]:
        graph = self.graph
        columns = graph.edges["duration"], graph.edges["target"], graph.nodes["estimate"]
        return graph, *(column.data for column in columns)

    def _make_room(self, now: Callable[[], float] | None) -> bool:
        """For some more steps, unless a limit is reached: one state's steps may be endless."""
        steps, limit = len(self.actions), max(self._max_states, _LEAST_LIMIT)
        if now and now() > self.graph.head[0]["deadline"]:
            self._give_up(OUT_OF_TIME)
        elif steps > limit * STEPS_A_STATE or (steps and self._grown() > limit * BYTES_A_STATE):
            self._give_up(FULL)
        else:
            self._checked, used = steps + _CHECKED_EVERY, (len(self.states), steps, self._windows)
            self.graph = with_room(self.graph, *(each + _CHECKED_EVERY for each in used))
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
    if not isinstance(step, tuple) or not 2 <= len(step) <= 5:
        form = "(action, state[, duration[, earliest[, latest]]])"
        raise _wrong("steps", state, step, f"a step must be a Step, or a tuple {form}") from None
    whole = Step(*step)
    _hashable(whole.state, f"steps({quote(state)}) leads to")
    for name in ("duration", "earliest", "latest"):
        if math.isnan(_number(getattr(whole, name))):
            raise _wrong("steps", state, step, f"its {name} must be a number") from None
    if not 0 <= whole.duration < math.inf:
        raise _wrong("steps", state, step, "its duration must be finite and not negative") from None
