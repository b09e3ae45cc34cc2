"""A PDDL task as a search problem."""

import math
import re
from collections.abc import Iterable
from copy import deepcopy
from functools import cache
from typing import Any

import numpy as np

from cope_gym.checks.errors import CopeError, quote
from cope_gym.kernel.compiler.ownership import OwnsArrays
from cope_gym.live.search import Search
from cope_gym.live.workspace import Expander, Workspace
from cope_gym.pddl.search.eager import EagerExpander
from cope_gym.pddl.search.expander import PortfolioExpander
from cope_gym.pddl.space import StateSpace
from cope_gym.pddl.states.registry import new_registry, with_room
from cope_gym.pddl.task import Task, trivial_task

_VALUE = re.compile(r"\(= (\(.*\)) (\S+)\)")


@cache
def rehearse() -> None:
    """Compile or load the search's kernels, so that none is first called while a clock runs."""
    problem = PddlProblem(trivial_task(), "", 1)
    Search(problem, deadline=1, rate=1).think()
    with_room(new_registry(width=1, room=1), 2)


class PddlProblem(OwnsArrays):
    """A classical task. Its states are integers, numbered in the order in which they are met.

    A copy knows the states that were met before it was made.
    """

    start = 0

    def __init__(self, task: Task, name: str, action_time: float) -> None:
        self.task, self.name, self.action_time = task, name, action_time
        self.space = StateSpace(task, name)

    def steps(self, state: int) -> list[tuple[str, int, float]]:
        """`(action, state, duration)` for each action that can be applied, in order of name."""
        operators, states = self.space.successors(state)
        durations = self.task.costs[operators] * self.action_time
        actions = [self.task.action_names[each] for each in operators.tolist()]
        return list(zip(actions, states.tolist(), durations.tolist(), strict=True))

    def estimate(self, state: int) -> float:
        return self.space.estimate(state) * self.action_time

    def is_goal(self, state: int) -> bool:
        return self.space.is_goal(state)

    def facts(self, state: int) -> frozenset[str]:
        """All that holds, such as `"(at robot hall)"`, and `"(= (battery) 7)"` for a number."""
        task, (facts, numbers) = self.task, self.space.contents(state)
        texts = {*task.static_names, *(task.fact_names[each] for each in facts.tolist())}
        for name, number in zip(task.variable_names, numbers.tolist(), strict=True):
            if not math.isnan(number):
                texts.add(f"(= {name} {repr(number).removesuffix('.0')})")
        return frozenset(texts - {""})

    def state(self, facts: Iterable[str]) -> int:
        """The state in which just these facts hold. Derived predicates are worked out anew."""
        task, texts = self.task, _normalised(facts)
        if missing := set(task.static_names) - texts:
            raise CopeError(
                f"{quote(min(missing))} is missing, but no action of {self.name} can change it; "
                "load a task without it"
            )
        stored, numbers = [], np.full(len(task.values), np.nan)
        for text in sorted(texts.difference(task.static_names)):
            value = _VALUE.fullmatch(text)
            if value and value[1] in task.variable_names.numbers:
                variable = task.variable_names.numbers[value[1]]
                if not np.isnan(numbers[variable]):
                    raise CopeError(f"{quote(value[1])} is given two values")
                numbers[variable] = _number(value[2], text)
            elif text not in task.fact_names.numbers:
                raise CopeError(
                    f"{quote(text)} is no fact that can hold in {self.name}; "
                    "check its spelling, or load a task that starts with it"
                )
            elif task.fact_names.numbers[text] < task.stored:
                stored.append(task.fact_names.numbers[text])
        return self.space.number_of(np.array(stored, np.int64), numbers)

    def compiled_expander(self, workspace: Workspace, exact: bool) -> Expander:
        kind = EagerExpander if exact else PortfolioExpander
        return kind(self.space, self.action_time, workspace)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.4 stored the two texts, and the states whose steps led to new ones."""
        if "_arguments" not in state:
            return super().__setstate__(state)
        # Otherwise only the grounding process needs these.
        from cope_gym.pddl.grounding.assembly import ground
        from cope_gym.pddl.reading.files import read
        from cope_gym.pddl.reading.syntax import Source

        names = [str(file) for file in state["_files"].values()]
        task = ground(read(*map(Source, names, state["_arguments"])))
        PddlProblem.__init__(self, task, names[1], state["_action_time"])
        for expanded in state["_expanded"]:
            self.steps(expanded)

    def __copy__(self) -> "PddlProblem":
        return deepcopy(self, {id(self.task): self.task})


def _normalised(facts: Any) -> set[str]:
    """Return the facts in lower case, and spaced as the task's names are."""
    if isinstance(facts, str | bytes) or not isinstance(facts, Iterable):
        raise CopeError(f"facts must be a set of texts such as '(at hall)', not {quote(facts)}")
    texts = set()
    for fact in facts:
        if not isinstance(fact, str):
            raise CopeError(f"a fact must be a text such as '(at hall)', not {quote(fact)}")
        words = fact.lower().replace("(", " (").replace(")", ") ").split()
        texts.add(" ".join(words).replace("( ", "(").replace(" )", ")"))
    return texts


def _number(word: str, text: str) -> float:
    try:
        if not math.isnan(number := float(word)):
            return number
    except ValueError:
        pass
    raise CopeError(f"{quote(text)} must end with a number")
