"""A STRIPS task as a search problem, with the FF heuristic (Hoffmann and Nebel, 2001).

`load_pddl` gives the same, but is too slow to train on.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numba import njit


class Rule(NamedTuple):
    needs: list[Any]
    takes: list[Any]  # Needed too, and false afterwards.
    gives: list[Any]


class Task(NamedTuple):
    rules: list[Rule]
    start: list[Any]
    goal: list[Any]


class Strips:
    """A state has a byte for each fact. Every step lasts 1, and nothing is worked out twice."""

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
        table = _padded(lists).reshape(len(rules) + 1, 3, -1)  # The goal is like a last rule.
        counts = table[:-1, 0, 0].copy()
        self.start = bytes(fact is None or fact in start for fact in number)
        self.steps = cache(partial(_steps, table))
        self.estimate = cache(partial(_relaxed_plan, table, _padded(users), counts))

    def is_goal(self, state: bytes) -> bool:
        return not self.estimate(state)


def _padded(lists: list[list[int]]) -> np.ndarray:
    """A row for each, that begins with its length."""
    width = max(map(len, lists))
    return np.array([[len(row), *row] + [0] * (width - len(row)) for row in lists], np.uint16)


def _steps(table: np.ndarray, state: bytes) -> list[tuple[None, bytes, float]]:
    rows = _successors(table, state).view(f"V{len(state)}")[:, 0]
    return [(None, after, 1.0) for after in rows.tolist()]


@njit(cache=True)
def _successors(table: np.ndarray, state: bytes) -> np.ndarray:
    found, count = np.empty((len(table), len(state)), np.uint8), 0
    for rule in range(len(table) - 1):
        for place in range(table[rule, 0, 0]):
            if not state[table[rule, 0, place + 1]]:
                break
        else:
            for fact in range(len(state)):
                found[count, fact] = state[fact]
            for part in (1, 2):
                for place in range(table[rule, part, 0]):
                    found[count, table[rule, part, place + 1]] = part - 1
            count += 1
    return found[:count]


@njit(cache=True)
def _relaxed_plan(table: np.ndarray, users: np.ndarray, counts: np.ndarray, state: bytes) -> float:
    """How many rules reach the goal if nothing is ever taken. The first to give a fact is used."""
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
