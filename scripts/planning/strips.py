"""A STRIPS task as a search problem, with the FF heuristic (Hoffmann and Nebel, 2001).

`load_pddl` gives the same, but is too slow to train on.
"""

from random import Random
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from cope_gym.live.built_in import enter_all, place_of
from cope_gym.live.graph import NONE, enlarged

# A state is kept as the step that first led to it. Its successors lie from `first` to `end`.
_KNOWN = np.dtype([("estimate", "f4"), *((f, "i4") for f in ("parent", "rule", "first", "end"))])


class Rule(NamedTuple):
    needs: list[Any]
    takes: list[Any]  # Needed too, and false afterwards.
    gives: list[Any]


class Task(NamedTuple):
    rules: list[Rule]
    start: list[Any]
    goal: list[Any]


class Tables(NamedTuple):
    rules: np.ndarray  # What each needs, takes and gives. The goal is like a last rule.
    counts: np.ndarray  # of each rule's needs
    users: np.ndarray  # the rules that need each fact
    start: np.ndarray  # a byte for each fact
    signs: np.ndarray  # A random one for each fact. Together they make a state's code.


class Memo(NamedTuple):
    sizes: np.ndarray  # of `known` and of `successors`, as far as they are in use
    known: np.ndarray
    successors: np.ndarray
    codes: np.ndarray
    slots: np.ndarray  # a hash table of the states plus 1, by their codes


class Strips:
    """States are numbered as they are met. Every step lasts 1, and nothing is worked out twice."""

    start = 0

    def __init__(self, rules: list[Rule], start: list[Any], goal: list[Any]) -> None:
        # The fact None always holds, so that every rule needs something.
        parts = [({*needs, *takes} or {None}, takes, gives) for needs, takes, gives in rules]
        facts = [None, *start, *goal, *(f for rule in rules for part in rule for f in part)]
        number = {fact: index for index, fact in enumerate(dict.fromkeys(facts))}
        users: list[list[int]] = [[] for _ in number]
        for index, (needs, _, _) in enumerate(parts):
            for fact in needs:
                users[number[fact]].append(index)
        lists = [
            sorted({number[f] for f in part}) for rule in (*parts, [goal] * 3) for part in rule
        ]
        table = _padded(lists).reshape(len(rules) + 1, 3, -1)
        first = (np.arange(len(number)) < len({None, *start})).astype(np.uint8)
        signs = np.frombuffer(Random(0).randbytes(8 * len(number)), np.int64)
        self.tables = Tables(table, table[:-1, 0, 0].copy(), _padded(users), first, signs)
        known = np.array([(_relaxed_plan(self.tables, first), NONE, NONE, NONE, NONE)], _KNOWN)
        none = np.zeros(0, np.int32)
        self.memo = Memo(np.array([1, 0]), known, none, np.zeros(1, np.int64), none)

    def make_room(self) -> None:
        """For one more expansion."""
        sizes, known, successors, codes, slots = self.memo
        states, steps = (size + len(self.tables.counts) for size in sizes.tolist())
        known = enlarged(known, 1 << states.bit_length())
        codes = enlarged(codes, len(known))
        if len(slots) < 2 * len(known):
            enter_all.call(codes, slots := np.zeros(2 * len(known), np.int32), sizes[0])
        self.memo = Memo(sizes, known, enlarged(successors, steps), codes, slots)

    def steps(self, state: int) -> list[tuple[None, int, float]]:
        self.make_room()
        return [(None, after, 1.0) for after in successors(self.tables, self.memo, state).tolist()]

    def estimate(self, state: int) -> float:
        return self.memo.known.item(state)[0]

    def is_goal(self, state: int) -> bool:
        return not self.estimate(state)


def _padded(lists: list[list[int]]) -> np.ndarray:
    """A row for each, that begins with its length."""
    width = max(map(len, lists))
    return np.array([[len(row), *row] + [0] * (width - len(row)) for row in lists], np.uint16)


@njit
def successors(tables: Tables, memo: Memo, number: int) -> np.ndarray:
    here = memo.known[number]
    if here.first == NONE:
        here.first = memo.sizes[1]
        _expand(tables, memo, number)
        here.end = memo.sizes[1]
    return memo.successors[here.first : here.end]


@njit
def _expand(tables: Tables, memo: Memo, number: int) -> None:
    rules, state, path = tables.rules, tables.start.copy(), [number]
    while path[-1]:
        path.append(memo.known[path[-1]].parent)
    for each in path[-2::-1]:
        _apply(tables, memo.known[each].rule, state)
    for rule in range(len(tables.counts)):
        for place in range(rules[rule, 0, 0]):
            if not state[rules[rule, 0, place + 1]]:
                break
        else:
            after = state.copy()
            code = memo.codes[number] ^ _apply(tables, rule, after)
            slot = place_of(memo.codes, memo.slots, code)
            if not memo.slots[slot]:
                new, memo.codes[memo.sizes[0]] = memo.known[memo.sizes[0]], code
                new.estimate = _relaxed_plan(tables, after)
                new.parent, new.rule, new.first = number, rule, NONE
                memo.sizes[0] = memo.slots[slot] = memo.sizes[0] + 1
            memo.successors[memo.sizes[1]] = memo.slots[slot] - 1
            memo.sizes[1] += 1


@njit(inline="always")
def _apply(tables: Tables, rule: int, state: np.ndarray) -> int:
    """Returns the change in the state's code."""
    change = 0
    for part in (1, 2):
        for place in range(tables.rules[rule, part, 0]):
            fact = tables.rules[rule, part, place + 1]
            change ^= tables.signs[fact] * (state[fact] != part - 1)
            state[fact] = part - 1
    return change


@njit
def _relaxed_plan(tables: Tables, state: np.ndarray) -> float:
    """How many rules reach the goal if nothing is ever taken. The first to give a fact is used."""
    table, users, counts = tables.rules, tables.users, tables.counts
    goal, unreached = len(counts), len(counts) + 1
    missing, giver = counts.copy(), np.empty(len(state), np.uint16)
    queue, end = np.empty(len(state) + len(table), np.uint16), 0
    for fact in range(len(state)):
        giver[fact], queue[end] = goal if state[fact] else unreached, fact
        end += state[fact]
    done = 0
    for wanted in range(table[goal, 0, 0]):
        while giver[table[goal, 0, wanted + 1]] == unreached:
            if done == end:
                return np.inf
            fact, done = queue[done], done + 1
            for user in range(users[fact, 0]):
                rule = users[fact, user + 1]
                missing[rule] -= 1
                if not missing[rule]:
                    for place in range(table[rule, 2, 0]):
                        given = table[rule, 2, place + 1]
                        if giver[given] == unreached:
                            giver[given], queue[end], end = rule, given, end + 1
    queue[0], done, end = goal, 0, 1
    while done < end:
        rule, done = queue[done], done + 1
        for place in range(table[rule, 0, 0]):
            used = giver[table[rule, 0, place + 1]]
            if used != goal and not missing[used]:
                missing[used], queue[end], end = 1, used, end + 1
    return end - 1.0
