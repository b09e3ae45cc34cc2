"""Reorders the facts of a task, and drops those that are not needed."""

from dataclasses import replace

import numpy as np

from cope_gym.pddl.arrays import Indices
from cope_gym.pddl.task import NONE, Ints, Rows, Task


def renumber(task: Task, facts: Indices) -> Task:
    """Make fact `facts[i]` fact `i`. Only the initial state may mention a fact that is left out."""
    number = np.full(task.facts, NONE, np.int32)
    number[facts] = np.arange(len(facts))
    table: Ints = np.stack([2 * number, 2 * number + 1], axis=1).ravel()

    def rows(old: Rows) -> Rows:
        return Rows(old.start, table[old.items])

    effects, updates, axioms, temporal = task.effects, task.updates, task.axioms, task.temporal
    initial = number[task.initial]
    return replace(
        task,
        stored=int((facts < task.stored).sum()),
        facts=len(facts),
        initial=initial[initial != NONE],
        goal=table[task.goal],
        preconditions=rows(task.preconditions),
        effects=effects._replace(
            literal=table[effects.literal], conditions=rows(effects.conditions)
        ),
        axioms=axioms._replace(head=number[axioms.head], body=rows(axioms.body)),
        updates=updates._replace(conditions=rows(updates.conditions)),
        temporal=temporal
        and temporal._replace(
            invariants=rows(temporal.invariants), literals=table[temporal.literals]
        ),
        fact_names=task.fact_names.take(facts),
    )
