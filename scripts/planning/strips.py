"""Made-up STRIPS tasks, as the problems that `load_pddl` gives."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cope_gym.pddl.arrays import empty_rows, starts
from cope_gym.pddl.names import Names
from cope_gym.pddl.problem import PddlProblem
from cope_gym.pddl.task import Effects, Rows, trivial_task


class Rule(NamedTuple):
    needs: list[Any]
    takes: list[Any]  # Needed too, and false afterwards.
    gives: list[Any]


class Task(NamedTuple):
    rules: list[Rule]
    start: list[Any]
    goal: list[Any]


def strips_problem(rules: list[Rule], start: list[Any], goal: list[Any]) -> PddlProblem:
    """The task is ground already, so it needs no files. Every step lasts 1."""
    facts = dict.fromkeys([*start, *goal, *(f for rule in rules for part in rule for f in part)])
    literal = {fact: 2 * index for index, fact in enumerate(facts)}
    conditions = _rows([{literal[f] for f in needs + takes} for needs, takes, _ in rules])
    changes = _rows(
        [{literal[f] + 1 for f in takes} | {literal[f] for f in gives} for _, takes, gives in rules]
    )
    blank = trivial_task()
    task = replace(
        blank,
        stored=len(facts),
        facts=len(facts),
        initial=_rows([{literal[f] // 2 for f in start}]).items,
        goal=_rows([{literal[f] for f in goal}]).items,
        preconditions=conditions,
        effects=Effects(*changes, empty_rows(len(changes.items))),
        costs=np.ones(len(rules)),
        updates=blank.updates._replace(start=empty_rows(len(rules)).start),
        action_names=_numbered("rule", len(rules)),
        fact_names=_numbered("fact", len(facts)),
    )
    return PddlProblem(task, "a made-up task", action_time=1)


def _rows(sets: list[set[int]]) -> Rows:
    items = np.array([item for each in sets for item in sorted(each)], np.int32)
    return Rows(starts(np.array([len(each) for each in sets], np.int32)), items)


def _numbered(symbol: str, count: int) -> Names:
    numbers = np.arange(count, dtype=np.int32)
    return Names([*map(str, numbers)], [(symbol, numbers[:, None])])
