"""Evaluating stratified axioms (Thiébaux, Hoffmann and Nebel, 2005).

One sweep tries the axioms in order, so the lower strata are complete when they are negated. When
a fact is derived, the axioms that need it and that the sweep has passed are tried again.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import inner
from cope_gym.pddl.arrays import grouped, owners
from cope_gym.pddl.states.packed import all_hold, has_bit, set_bit
from cope_gym.pddl.task import Rows, Task


class Derivation(NamedTuple):
    head: np.ndarray  # [axioms]
    body: Rows  # [axioms]
    retried: Rows  # [facts] The axioms that read a derived fact, in rising order.
    pending: np.ndarray  # [facts] A stack of derived facts whose axioms are still to be retried.


def new_derivation(task: Task) -> Derivation:
    head, body, _ = task.axioms
    derived = body.items >= 2 * task.stored
    retried = grouped(body.items[derived] >> 1, owners(body.start)[derived], task.facts)
    return Derivation(head, body, retried, np.zeros(task.facts, np.int32))


@inner
def derive(derivation: Derivation, state: np.ndarray) -> None:
    """Set the derived facts that hold, in a state in which none is set."""
    head, body, retried, pending = derivation
    for swept in range(len(head)):
        if has_bit(state, head[swept]) or not all_hold(state, body, swept):
            continue
        set_bit(state, head[swept])
        pending[0], size = head[swept], 1
        while size:
            size -= 1
            fact = pending[size]
            for place in range(retried.start[fact], retried.start[fact + 1]):
                axiom = retried.items[place]
                if axiom > swept:
                    break
                if not has_bit(state, head[axiom]) and all_hold(state, body, axiom):
                    set_bit(state, head[axiom])
                    pending[size] = head[axiom]
                    size += 1
