"""Runs the steps of grounding in turn, and assembles their results into a `Task`."""

import numpy as np

from cope_gym.pddl import arrays
from cope_gym.pddl.arrays import joined
from cope_gym.pddl.grounding.actions import Instances, instantiate
from cope_gym.pddl.grounding.atoms import NO_VARIABLES, Atoms
from cope_gym.pddl.grounding.conditions import Conditions
from cope_gym.pddl.grounding.effects import EffectCollector
from cope_gym.pddl.grounding.expressions import Numbers, state_functions
from cope_gym.pddl.grounding.reachability import reachable
from cope_gym.pddl.grounding.relaxation import Relaxation
from cope_gym.pddl.grounding.renumbering import renumber
from cope_gym.pddl.lifted import Expression, LiftedTask, Symbol
from cope_gym.pddl.names import Names
from cope_gym.pddl.task import NONE, Axioms, Comparisons, Ints, Task, Temporal


def ground(lifted: LiftedTask) -> Task:
    """Find and number the reachable atoms, then ground the axioms, goal, actions and effects."""
    relaxation = Relaxation(lifted)
    tables = reachable(relaxation.rules, lifted.initial)

    def names(symbols: list[Symbol], unnamed: int = 0) -> Names:
        blocks = [(symbol.name, tables[symbol]) for symbol in symbols]
        return Names(lifted.objects, [*blocks, ("", np.empty((unnamed, 0), np.int32))])

    changing = [symbol for symbol in lifted.predicates if symbol in lifted.changing]
    stored = [symbol for symbol in changing if symbol not in lifted.strata]
    predicates, functions = [*stored, *lifted.strata], state_functions(lifted)
    facts = _numbered(predicates, tables)
    values = _numbered(list(dict.fromkeys([*functions, *lifted.values])), tables)
    atoms = Atoms(len(lifted.objects), tables, {s: 2 * facts[s] for s in facts} | values)
    numbers = Numbers(lifted, atoms, sum(map(len, values.values())))
    named_facts = len(names(predicates))
    grounder = Conditions(atoms, numbers, relaxation, named_facts)

    _add_axioms(lifted, grounder)
    grounder.stratum, grounder.place = (
        max(lifted.strata.values(), default=-1) + 1,
        lifted.goal_place,
    )
    possible, goal = grounder.ground(lifted.goal, NO_VARIABLES)
    goal_literals = goal.items if possible[0] else 2 * grounder.new_facts(1).astype(np.int32)

    schemas = []
    for action in lifted.actions:
        grounder.place = action.place
        schemas.append(instantiate(action, grounder, lifted.objects))
    snaps = [(each, each.action.start, each.conditions[0]) for each in schemas]
    snaps += [(each, end, each.conditions[2]) for each in schemas if (end := each.action.end)]
    collector, operators = EffectCollector(grounder, functions), 0
    for each, snap, _ in snaps:
        grounder.place = each.action.place
        for effect in snap.effects:
            collector.add(effect, each.bindings, operators)
        operators += each.bindings.size

    temporal = _temporal(lifted, schemas, grounder)
    costs = joined([each.costs for each in schemas], np.float64)
    compared = grounder.compared
    task = Task(
        stored=len(names(stored)),
        facts=grounder.facts,
        initial=np.sort(joined([atoms.codes_of(s, lifted.initial[s]) for s in stored]) >> 1),
        goal=goal_literals,
        preconditions=arrays.stack([rows for _, _, rows in snaps]),
        effects=collector.effects(operators),
        costs=costs if any(action.cost for action in lifted.actions) else np.ones(len(costs)),
        axioms=Axioms(
            joined([each.head for each in grounder.axioms]),
            arrays.stack([each.body for each in grounder.axioms]),
            joined([each.stratum for each in grounder.axioms]),
        ),
        values=numbers.values[: len(names(functions))],
        expressions=numbers.expressions(),
        comparisons=Comparisons(
            joined([np.full(len(each.facts), each.relation) for each in compared]),
            joined([each.expressions for each in compared]),
        ),
        updates=collector.updates(operators),
        temporal=temporal,
        action_names=Names(lifted.objects, [(s.action.name, s.bindings.table) for s in schemas]),
        fact_names=names(predicates, grounder.facts - named_facts),
        variable_names=names(functions),
        static_names=names([s for s in lifted.predicates if s not in lifted.changing]),
        warnings=(*lifted.warnings, *_left_out(schemas)),
    )
    # Comparisons were numbered as they were met. They belong right after the stored facts.
    rank = np.full(task.facts, 2)
    rank[: task.stored], rank[joined([each.facts for each in compared])] = 0, 1
    return renumber(task, rank.argsort(kind="stable")) if compared else task


def _numbered(symbols: list[Symbol], tables: dict[Symbol, Ints]) -> dict[Symbol, Ints]:
    """Number the atoms of these symbols consecutively, and return each symbol's numbers."""
    numbers, first = {}, 0
    for symbol in symbols:
        numbers[symbol] = np.arange(first, first := first + len(tables[symbol]), dtype=np.int32)
    return numbers


def _add_axioms(lifted: LiftedTask, grounder: Conditions) -> None:
    """Ground the domain's axioms, lowest stratum first."""
    for head, body, place in sorted(lifted.axioms, key=lambda a: lifted.strata[a.head.symbol]):
        grounder.stratum, grounder.place = lifted.strata[head.symbol], place
        _, bindings = grounder.extend(NO_VARIABLES, head.free, [head])
        rows, bodies = grounder.ways(body, bindings)
        grounder.add_axioms(grounder.atoms.look_up([head], bindings)[rows, 0] >> 1, bodies)


def _temporal(
    lifted: LiftedTask, schemas: list[Instances], grounder: Conditions
) -> Temporal | None:
    """Ground the durations and timed literals, or return None if the task has neither."""
    if not (lifted.timed or any(action.end for action in lifted.actions)):
        return None

    def bound(expression: Expression, each: Instances) -> arrays.Indices:
        if not expression:
            return np.full(each.bindings.size, NONE)
        return grounder.numbers.add(grounder.numbers.fold(expression, each.bindings))

    shortest = [bound(each.action.shortest, each) for each in schemas]
    longest = [
        same if each.action.longest is each.action.shortest else bound(each.action.longest, each)
        for each, same in zip(schemas, shortest, strict=True)
    ]
    durative = joined([np.full(s.bindings.size, bool(s.action.end)) for s in schemas], np.bool_)
    invariants = [
        each.conditions[1] if each.action.end else arrays.empty_rows(each.bindings.size)
        for each in schemas
    ]
    literals = grounder.atoms.look_up([literal for _, literal in lifted.timed], NO_VARIABLES)[0]
    return Temporal(
        end=np.where(durative, len(durative) + durative.cumsum() - 1, NONE).astype(np.int32),
        invariants=arrays.stack(invariants),
        shortest=joined(shortest),
        longest=joined(longest),
        times=np.array([time for time, _ in lifted.timed], np.float64)[literals >= 0],
        literals=literals[literals >= 0],
    )


def _left_out(schemas: list[Instances]) -> list[str]:
    """Return at most one warning about all the actions that were dropped for an undefined value."""
    count = sum(each.left_out for each in schemas)
    more = f", and {count - 1:,} more" * (count > 1)
    warnings = [f"{s.action.place}: left out the action {s.example}" for s in schemas if s.left_out]
    return [warning + more for warning in warnings[:1]]
