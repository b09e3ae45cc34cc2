"""A task's state space, for callers in Python: numbered states, their successors and estimates."""

from functools import cached_property
from typing import Any

import numpy as np

from cope_gym.checks.errors import CopeError, quote
from cope_gym.kernel.compiler.jit import entry_point
from cope_gym.kernel.compiler.ownership import OwnsArrays
from cope_gym.pddl.heuristics.ff import COSTS, FF, new_ff, relaxed_plan
from cope_gym.pddl.heuristics.landmarks import Landmarks, find_landmarks
from cope_gym.pddl.heuristics.relaxation import relax
from cope_gym.pddl.states.packed import unpack
from cope_gym.pddl.states.registry import Registry, new_registry, register, with_room
from cope_gym.pddl.states.successors import Generator, applicable, new_generator
from cope_gym.pddl.states.transitions import (
    Transitions,
    apply,
    is_goal,
    make_state,
    new_transitions,
)
from cope_gym.pddl.task import NONE, Task

_REMEMBERED = 2**17  # A power of two. This many estimates take 2 MiB.


class StateSpace(OwnsArrays):
    """Numbers a task's states from 0, the initial state, and gives their successors and h."""

    def __init__(self, task: Task, name: str) -> None:
        self.name = name
        self.task, self.transitions, self.generator = (
            task,
            new_transitions(task),
            new_generator(task),
        )
        self.ff = new_ff(relax(task), task.costs)
        start = make_state(self.transitions, task.initial, task.values)
        self._registry, self._found = new_registry(len(start)), np.zeros(len(task.costs), np.int32)
        self.number(start)

    def __len__(self) -> int:
        return int(self._registry.size[0])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "remembered"}

    @cached_property
    def remembered(self) -> np.ndarray:
        """A direct-mapped cache of estimates, since episodes on one task meet the same states."""
        return np.zeros(_REMEMBERED, [("hash", "i8"), ("cost", "f8")])

    @cached_property
    def landmarks(self) -> Landmarks:
        self.estimate(0)
        subgoals = self.ff.subgoals[: self.ff.result["subgoals"][0]]
        return find_landmarks(self.task, self.ff.relaxation, self.packed(0), subgoals)

    def packed(self, state: Any) -> np.ndarray:
        if not (isinstance(state, int | np.integer) and 0 <= state < len(self)):
            raise CopeError(f"{quote(state)} is not a state of {self.name}")
        return self._registry.states[state]

    def number(self, packed: np.ndarray) -> int:
        """Return the number of a packed state, and register it if it is new."""
        self._registry = with_room(self._registry, 1)
        return number_in.unchecked(self._registry, packed)

    def number_of(self, facts: np.ndarray, values: np.ndarray) -> int:
        return self.number(make_state(self.transitions, facts, values))

    def contents(self, state: int) -> tuple[np.ndarray, np.ndarray]:
        """The facts that hold, and the values of the numeric variables."""
        packed, transitions = self.packed(state), self.transitions
        values = packed[transitions.numbers.first_word :].view(np.float64)
        return unpack(packed, transitions.facts), values

    def successors(self, state: int) -> tuple[np.ndarray, np.ndarray]:
        """The applicable operators in rising order, and the states that they lead to."""
        packed = self.packed(state)
        operators = np.sort(self._found[: _find.unchecked(self.generator, packed, self._found)])
        self._registry, states = with_room(self._registry, len(operators)), operators.copy()
        _apply_all.unchecked(self.transitions, self._registry, packed, packed.copy(), states)
        return operators[states != NONE], states[states != NONE]

    def estimate(self, state: int) -> float:
        """The cost of a relaxed plan."""
        return relaxed_cost.unchecked(self.ff, self.packed(state))

    def is_goal(self, state: int) -> bool:
        return is_goal_state.unchecked(self.transitions, self.packed(state))


@entry_point
def number_in(registry: Registry, state: np.ndarray) -> int:
    return register(registry, state)


@entry_point
def _find(generator: Generator, state: np.ndarray, found: np.ndarray) -> int:
    return applicable(generator, state, found)[0]


@entry_point
def _apply_all(
    transitions: Transitions,
    registry: Registry,
    state: np.ndarray,
    after: np.ndarray,
    operators: np.ndarray,
) -> None:
    """Replace each operator by the state that it leads to, or NONE if that is undefined."""
    for index, operator in enumerate(operators):
        defined = apply(transitions, operator, state, after, 0.0)
        operators[index] = register(registry, after) if defined else NONE


@entry_point
def relaxed_cost(ff: FF, state: np.ndarray) -> float:
    relaxed_plan(ff, state, COSTS)
    return ff.result[0].cost


@entry_point
def is_goal_state(transitions: Transitions, state: np.ndarray) -> bool:
    return is_goal(transitions, state)
