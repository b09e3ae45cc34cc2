"""The delete relaxation of a task, as an AND/OR graph.

A rule fires when all of its conditions are reached, and then reaches its effects. Conditions and
effects are nodes: the task's literals under their own numbers, and then auxiliary nodes. A negative
literal is reached by deleting its fact. What the relaxation cannot reach, no plan can.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.pddl.arrays import Columns, chained, grouped, owners, pairs_of, unsigned
from cope_gym.pddl.heuristics.monotonicity import helpful_moves, moves_made
from cope_gym.pddl.task import NONE, Rows, Task

# This replaces the operator in a rule that falsifies a recursive derived fact. Such a rule counts
# as one step, and has no conditions.
GUESS = -2
_SHARERS = 8  # A node for a pair of conditions pays for itself if so many rules share it.
_SHARED_PAIRS = 24  # The most pairs that are taken out of one rule.


class Relaxation(NamedTuple):
    literals: int  # The number of nodes that are literals.
    goal: int  # The node that stands for the whole goal.
    needed: np.ndarray  # The literals that are conditions.
    operator: np.ndarray  # [rules] The operator that the rule is a part of, NONE or GUESS.
    conditions: Rows  # [rules]
    effects: Rows  # [rules]
    triggers: Rows  # [nodes] The rules of which the node is a condition.
    always: int  # A node that is reached in every state, so that each rule has a condition.


class _Builder:
    def __init__(self, nodes: int) -> None:
        self.node_count, self.rule_count = nodes, 0
        self.operators: list[np.ndarray] = []
        self.conditions: list[Columns] = []  # Pairs (rule, node).
        self.effects: list[Columns] = []

    def nodes(self, count: int) -> np.ndarray:
        self.node_count += count
        return np.arange(self.node_count - count, self.node_count)

    def rules(self, operators: np.ndarray, effects: Columns, *conditions: Columns) -> None:
        """Add a rule for each of `operators`. In the pairs, these rules are numbered from 0."""
        self.operators.append(operators)
        self.effects.append((effects[0] + self.rule_count, effects[1]))
        self.conditions += [(rules + self.rule_count, nodes) for rules, nodes in conditions]
        self.rule_count += len(operators)

    def free_rules(self, effects: np.ndarray, *conditions: Columns) -> None:
        """Add a rule of no operator for each of `effects`."""
        self.rules(np.full(len(effects), NONE), _each(effects), *conditions)

    def used(self) -> np.ndarray:
        used = np.zeros(self.node_count, np.bool_)
        for _, nodes in self.conditions:
            used[nodes] = True
        return used


def _each(nodes: np.ndarray) -> Columns:
    """Pair the `i`-th node with the `i`-th rule."""
    return np.arange(len(nodes)), nodes


def relax(task: Task) -> Relaxation:
    builder = _Builder(2 * task.facts)
    goal, always = builder.nodes(2).tolist()
    builder.free_rules(np.array([goal]), (np.zeros(len(task.goal), np.int64), task.goal))
    head, body, _ = task.axioms
    builder.free_rules(2 * head, (owners(body.start), body.items))
    _add_operators(builder, task)
    _add_negated_axioms(builder, task)

    # Effects that nothing needs are dropped, and so are the rules that have no others.
    used = builder.used()
    used[goal] = True
    rules, nodes = chained(*builder.effects)
    rules, nodes = rules[used[nodes]], nodes[used[nodes]]
    kept = np.bincount(rules, minlength=builder.rule_count) > 0
    number, operators = np.cumsum(kept) - 1, np.concatenate(builder.operators)[kept]
    effects = number[rules], nodes
    rules, nodes = chained(*builder.conditions)
    bare = np.flatnonzero(np.bincount(rules, minlength=len(kept)) == 0)
    rules, nodes = chained((rules, nodes), (bare, np.full(len(bare), always)))

    shared = _Builder(builder.node_count)
    _share_conditions(shared, operators, effects, (number[rules[kept[rules]]], nodes[kept[rules]]))
    rules, nodes = chained(*shared.conditions)
    return Relaxation(
        2 * task.facts,
        goal,
        np.flatnonzero(shared.used()[: 2 * task.facts]).astype(np.uint32),
        np.concatenate(shared.operators).astype(np.int32),
        unsigned(grouped(rules, nodes, shared.rule_count)),
        unsigned(grouped(*chained(*shared.effects), shared.rule_count)),
        unsigned(grouped(nodes, rules, shared.node_count)),
        always,
    )


def _add_operators(builder: _Builder, task: Task) -> None:
    """Add a rule for each operator's unconditional effects, and one for each conditional one.

    A numeric effect reaches a node for the variable's rise or fall, and that reaches every
    comparison which such a move may satisfy.
    """
    moves, (helpful, literals) = builder.nodes(2 * len(task.values)), helpful_moves(task)
    builder.free_rules(literals, _each(moves[helpful]))
    updates, made = moves_made(task)
    for start, conditions, (effects, nodes) in (
        (task.effects.start, task.effects.conditions, _each(task.effects.literal)),
        (task.updates.start, task.updates.conditions, (updates, moves[made])),
    ):
        operators, plain = owners(start)[effects], np.diff(conditions.start)[effects] == 0
        distinct, which = _distinct(operators[plain])
        builder.rules(distinct, (which, nodes[plain]), pairs_of(task.preconditions, distinct))

        distinct, which = _distinct(operators[~plain])
        applicable = builder.nodes(len(distinct))
        builder.free_rules(applicable, pairs_of(task.preconditions, distinct))
        own = pairs_of(conditions, effects[~plain])
        builder.rules(operators[~plain], _each(nodes[~plain]), _each(applicable[which]), own)


def _distinct(rising: np.ndarray) -> Columns:
    """The distinct numbers of a sorted array, and for each entry its place among them."""
    first = np.diff(rising, prepend=NONE) != 0
    return rising[first], np.cumsum(first) - 1


def _add_negated_axioms(builder: _Builder, task: Task) -> None:
    """Add rules that make a derived fact false when each of its axioms has a false literal.

    In a cycle of axioms each fact would wait for the next, so there a GUESS rule is used instead.
    """
    heads, body, _ = task.axioms
    axioms_of = grouped(heads, np.arange(len(heads)), task.facts)
    waiting, cyclic = np.diff(axioms_of.start) > 0, np.zeros(task.facts, np.bool_)
    # Every cycle has an axiom that needs a fact which it or a later axiom derives.
    last, readers = np.full(task.facts, NONE), owners(body.start)
    np.maximum.at(last, heads, np.arange(len(heads)))
    cyclic[heads[readers[last[body.items >> 1] >= readers]]] = True
    negated = np.flatnonzero(builder.used()[1 : 2 * task.facts : 2])
    while len(facts := negated[waiting[negated]]):
        waiting[facts] = False
        guessed, facts = facts[cyclic[facts]], facts[~cyclic[facts]]
        builder.rules(np.full(len(guessed), GUESS), _each(2 * guessed + 1))
        places, axioms = pairs_of(axioms_of, facts)
        blocked = builder.nodes(len(axioms))
        builder.free_rules(2 * facts + 1, (places, blocked))
        places, literals = pairs_of(body, axioms)
        builder.free_rules(blocked[places], _each(literals ^ 1))
        negated = np.unique(literals[literals & 1 == 0] >> 1)


def _share_conditions(
    builder: _Builder, operators: np.ndarray, effects: Columns, conditions: Columns
) -> None:
    """Add these rules, with a node in place of each pair of conditions that many share.

    Ground operators differ in few of their conditions, and exploring takes time for each condition.
    So each rule's two commonest conditions are merged, repeatedly.
    """
    rules, nodes = conditions
    by_use = np.argsort(-np.bincount(nodes), kind="stable")
    start, ranks = grouped(rules, np.argsort(by_use)[nodes], len(operators))
    nodes, first = by_use[ranks], start[:-1].copy()
    active = np.arange(len(operators))
    for _ in range(_SHARED_PAIRS):
        active = active[start[active + 1] - first[active] >= 2]
        keys = nodes[first[active]] << 32 | nodes[first[active] + 1]
        pairs, which, sharers = np.unique(keys, return_inverse=True, return_counts=True)
        common = sharers >= _SHARERS
        if not common.any():
            break
        both = builder.nodes(int(common.sum()))
        builder.free_rules(both, _each(pairs[common] >> 32), _each(pairs[common] & 2**32 - 1))
        active, which = active[common[which]], which[common[which]]
        first[active] += 1
        nodes[first[active]] = both[(np.cumsum(common) - 1)[which]]
    rules = owners(start)
    left = np.arange(len(nodes)) >= first[rules]
    builder.rules(operators, effects, (rules[left], nodes[left]))
