"""What an operator does to a packed state, and whether a state is a goal."""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import entry_point, inline, inner
from cope_gym.kernel.compiler.ownership import owned
from cope_gym.pddl.states.axioms import Derivation, derive, new_derivation
from cope_gym.pddl.states.numbers import Numbers, compare, new_numbers, update
from cope_gym.pddl.states.packed import all_hold, clear_bit, copy_words, pack, set_bit
from cope_gym.pddl.task import Effects, Rows, Task


class Transitions(NamedTuple):
    stored: int
    facts: int
    goal: Rows  # [1]
    preconditions: Rows  # [operators]
    effects: Effects
    numbers: Numbers
    derivation: Derivation


def new_transitions(task: Task) -> Transitions:
    goal = Rows(np.array([0, len(task.goal)], np.int32), task.goal)
    numbers, derivation = new_numbers(task), new_derivation(task)
    parts = goal, task.preconditions, task.effects, numbers, derivation
    return Transitions(task.stored, task.facts, *owned(parts))


def for_another_thread(transitions: Transitions) -> Transitions:
    """Return a copy that shares the tables, but has its own scratch memory."""
    numbers, derivation = transitions.numbers, transitions.derivation
    return transitions._replace(
        numbers=numbers._replace(stack=numbers.stack.copy()),
        derivation=derivation._replace(pending=derivation.pending.copy()),
    )


def make_state(transitions: Transitions, facts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The packed state with these stored facts and values."""
    state = pack(facts, transitions.facts, values)
    _complete.unchecked(transitions, state)
    return state


@entry_point
def _complete(transitions: Transitions, state: np.ndarray) -> None:
    complete(transitions, state)


@inner
def complete(transitions: Transitions, state: np.ndarray) -> None:
    """Recompute the comparisons and derived facts from the stored facts and the numbers."""
    stored = transitions.stored
    state[stored >> 6] &= (1 << (stored & 63)) - 1
    for word in range((stored >> 6) + 1, transitions.numbers.first_word):
        state[word] = 0
    compare(transitions.numbers, state, stored)
    derive(transitions.derivation, state)


@inline
def is_goal(transitions: Transitions, state: np.ndarray) -> bool:
    return all_hold(state, transitions.goal, 0)


@inner
def apply(
    transitions: Transitions, operator: int, state: np.ndarray, after: np.ndarray, duration: float
) -> bool:
    """Write the successor into `after`, which is not `state`. The preconditions are not checked.

    Returns False if a variable would be undefined. `duration` stands for `?duration`.
    """
    effects, numbers = transitions.effects, transitions.numbers
    copy_words(state, after)
    for effect in range(effects.start[operator], effects.start[operator + 1]):
        if effects.literal[effect] & 1 and all_hold(state, effects.conditions, effect):
            clear_bit(after, effects.literal[effect] >> 1)
    for effect in range(effects.start[operator], effects.start[operator + 1]):
        if not effects.literal[effect] & 1 and all_hold(state, effects.conditions, effect):
            set_bit(after, effects.literal[effect] >> 1)
    if len(numbers.updates.variable) and not update(numbers, operator, state, after, duration):
        return False
    if transitions.facts > transitions.stored:
        complete(transitions, after)
    return True
