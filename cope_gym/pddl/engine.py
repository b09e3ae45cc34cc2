"""The program that holds pymimir. `problem.py` starts it, and the two exchange pickles on pipes.

It imports nothing of this package, which would take longer than grounding most tasks.
"""

import fcntl
import math
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterable
from typing import Any


class Grounded:
    """A grounded task. States are numbered as they are met, and times are in units of cost."""

    def __init__(self, domain: str, task: str, costs: bool) -> None:
        from pymimir.advanced import formalism, search

        options, tree = formalism.ParserOptions(), search.MatchTreeOptions()
        problem = formalism.Parser(domain, "domain", options).parse_problem(task, "task", options)
        grounder = search.LiftedGrounder(problem)
        self._applicable = grounder.create_grounded_applicable_action_generator(tree)
        self._repository = search.StateRepository.create(
            grounder.create_grounded_axiom_evaluator(tree)
        )
        self._goal = search.ProblemGoalStrategy.create(problem)
        self._possible = self._goal.test_static_goal()
        self._problem, start = problem, self._repository.get_or_create_initial_state()[0]
        self._names: dict[int, str] = {}
        self._costs: dict[int, float] | None = None
        self.notes: list[str] = []
        unit = 1.0
        if costs:
            actions = sorted(grounder.create_ground_actions(), key=self._name)
            self._costs = self._find_costs(actions, start)
            unit = max(self._costs.values(), default=1.0)
        if self._costs and min(self._costs.values()) < unit:
            self._estimate = _ff_with_costs(problem, grounder, actions, self._costs)
        else:
            ff = search.FFHeuristic.create(grounder).compute_heuristic
            self._estimate = lambda state: h * unit if (h := ff(state)) < math.inf else h
        self._states, self._numbers = [start], {start.get_index(): 0}

    def expand(self, number: int) -> tuple[list[tuple[str, int, float]], list[tuple[float, bool]]]:
        """The steps from a state, and the verdict on each state that is new."""
        state, known = self._states[number], len(self._states)
        steps: dict[tuple[str, int, float], None] = {}
        for action in sorted(self._applicable.generate_applicable_actions(state), key=self._name):
            cost = 1.0 if self._costs is None else self._costs.get(action.get_index())
            if cost is not None:
                after = self._repository.get_or_create_successor_state(state, action, 0.0)[0]
                number = self._numbers.setdefault(after.get_index(), len(self._states))
                if number == len(self._states):
                    self._states.append(after)
                steps[self._name(action), number, cost] = None  # Each way to meet an `or` is one.
        return list(steps), [self.judge(new) for new in range(known, len(self._states))]

    def judge(self, number: int) -> tuple[float, bool]:
        """A state's estimate, and whether it is a goal."""
        state = self._states[number]
        if not self._possible:
            return math.inf, False
        return (
            (0.0, True) if self._goal.test_dynamic_goal(state) else (self._estimate(state), False)
        )

    def _name(self, action: Any) -> str:
        if (index := action.get_index()) not in self._names:
            self._names[index] = action.to_string_for_plan(self._problem).replace(" )", ")")
        return self._names[index]

    def _find_costs(self, actions: list[Any], start: Any) -> dict[int, float]:
        """By applying each action to any state, since asking for its cost aborts pymimir."""
        problem, costs = self._problem, {}
        functions = {
            function.get_name() for function in problem.get_domain().get_static_functions()
        }
        given = {str(value.get_function()) for value in problem.get_static_function_values()}
        for action in actions:
            cost = self._repository.get_or_create_successor_state(start, action, 0.0)[1]
            if not 0 <= cost < math.inf:
                raise ValueError(f"{self._name(action)} has the cost {cost:g}")
            # A cost without a value also comes out as 0. By PDDL's rules, that action is unusable.
            terms = re.findall(r"\(([^\s()]+)([^()]*)\)", "" if cost else action.to_string(problem))
            if missing := {f"({name}{rest})" for name, rest in terms if name in functions} - given:
                self.notes.append(f"{self._name(action)}, since {min(missing)} has no value")
            else:
                costs[action.get_index()] = cost
        return costs


def _ff_with_costs(
    problem: Any, grounder: Any, actions: list[Any], costs: dict[int, float]
) -> Callable[[Any], float]:
    """pymimir's FF counts actions, whatever they cost. jupyddl's is slower, but adds costs."""
    from jupyddl.heuristics import FFHeuristic
    from jupyddl.task import Operator, Task

    # Derived facts, which stand for quantifiers, and negative conditions are taken to hold.
    def needs(condition: Any) -> frozenset[int]:
        return frozenset(condition.get_fluent_positive_condition())

    static = {atom.get_index() for atom in problem.get_static_initial_atoms()}

    def operators(action: Any) -> Iterable[Any]:
        for effect in action.get_conditional_effects():
            when = effect.get_conjunctive_condition()
            if static.issuperset(when.get_static_positive_condition()):
                adds = frozenset(effect.get_conjunctive_effect().get_positive_effects())
                before = needs(action.get_conjunctive_condition()) | needs(when)
                yield Operator("", before, adds, frozenset(), cost=costs[action.get_index()])

    relaxed = [each for a in actions if a.get_index() in costs for each in operators(a)]
    facts = tuple(problem.get_repositories().get_fluent_ground_atoms())
    goal = needs(problem.get_goal_condition())
    ff = FFHeuristic(Task("", facts, frozenset(), goal, tuple(relaxed)))
    return lambda state: ff(frozenset(state.get_fluent_atoms()))


def main() -> None:
    requests, replies = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # pymimir reports on its work there.

    def reply(value: object) -> None:
        pickle.dump(value, replies)
        replies.flush()

    sys.path[:], arguments = pickle.load(requests)
    # No Python runs during grounding. If the caller dies then, the pipe's SIGIO ends this process.
    flags = fcntl.fcntl(0, fcntl.F_GETFL)
    fcntl.fcntl(0, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(0, fcntl.F_SETFL, flags | os.O_ASYNC)
    try:
        engine = Grounded(*arguments)
        first: object = engine.judge(0), engine.notes
    except Exception as error:
        first = str(error) or type(error).__name__
    fcntl.fcntl(0, fcntl.F_SETFL, flags)
    reply(first)
    while requests.peek(1):
        reply(engine.expand(pickle.load(requests)))
    os._exit(0)


if __name__ == "__main__":
    main()
