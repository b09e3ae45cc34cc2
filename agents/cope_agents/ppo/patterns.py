"""Further inputs for each token: the form of its prefix, and its kin in the tree.

The model says that none of this matters. But where the prefixes come from a search, they show how
that search went, and so hint at the draws. Actions are only compared, so names play no part.
As with `features.py`, a change here needs a new policy format.
"""

import numpy as np

from cope_agents.ppo.ranking import CANDIDATE, MAX_TOKENS, count_shared
from cope_agents.ppo.states import States
from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import Record, entry_point, inner
from cope_gym.kernel.problem_batch import problem_in
from cope_gym.kernel.tables import NO_ACTION, Position, Problem

_LENGTHS, _RANKS, _LAST, _GENERATIONS = 11, 5, 5, 3
_LOOK_BACK = 12  # actions of each prefix, in the search for pairs

# Where each group of inputs begins.
_RANK = _LENGTHS + 3
_REPEATS = _RANK + _RANKS + 2
_PAIRS = _REPEATS + _LAST * (_LAST - 1) // 2
_KIN = _PAIRS + 7
PATTERNS = _KIN + 4 * _GENERATIONS


@inner
def _from_end(problem: Problem, own: Record, back: int) -> int:
    return problem.steps[own.step + own.left - 1 - back].action if back < own.left else NO_ACTION


@inner
def _write_place(ranked: np.ndarray, i: int, started: int, row: np.ndarray) -> None:
    """The prefix's length, and how many different last deadlines are later, and earlier."""
    own, longest, later, earlier = ranked[i], 0, 0, 0
    for j in range(len(ranked)):
        first = True
        for k in range(j):
            first = first and ranked[k].latest != ranked[j].latest
        later += first and ranked[j].latest > own.latest
        earlier += first and ranked[j].latest < own.latest
        longest = max(longest, ranked[j].left)
    length = started + own.left
    row[min(length, _LENGTHS - 1)] = 1
    row[_LENGTHS], row[_LENGTHS + 1] = length % 2, min(length, 12) / 6
    row[_LENGTHS + 2] = min(started + longest, 12) / 6
    row[_RANK + min(later, _RANKS - 1)] = 1
    row[_RANK + _RANKS], row[_RANK + _RANKS + 1] = min(later, 6) / 3, min(earlier, 6) / 3


@inner
def _write_repeats(problem: Problem, own: Record, row: np.ndarray) -> None:
    """Which of its last actions are the same."""
    at = _REPEATS
    for one in range(_LAST):
        for other in range(one + 1, _LAST):
            row[at] = NO_ACTION != _from_end(problem, own, other) == _from_end(problem, own, one)
            at += 1


@inner
def _write_pairs(problem: Problem, ranked: np.ndarray, i: int, row: np.ndarray) -> None:
    """Where else its last two actions occur. A pair that no prefix goes on from is a detour."""
    a, b = _from_end(problem, ranked[i], 1), _from_end(problem, ranked[i], 0)
    if a == NO_ACTION:
        return
    for j in range(len(ranked)):
        for back in range(min(ranked[j].left - 1, _LOOK_BACK)):
            c, d = _from_end(problem, ranked[j], back + 1), _from_end(problem, ranked[j], back)
            same, swapped = c == a and d == b, c == b and d == a
            if back == 0:
                row[_PAIRS] += same / 2
                row[_PAIRS + 1] += swapped / 2
            elif same or swapped:
                row[_PAIRS + 2 + (not same)] = 1
            elif c != d:
                row[_PAIRS + (4 if c == a or d == a else 5 if c == b or d == b else 6)] = 1


@inner
def _write_kin(ranked: np.ndarray, shared: np.ndarray, i: int, row: np.ndarray) -> None:
    """Who branches off at each of its last actions, and how their deadlines compare."""
    own = ranked[i]
    for j in range(len(ranked)):
        other, up = ranked[j], own.left - shared[i, j]
        if 0 < up <= _GENERATIONS:
            at = _KIN + 4 * (up - 1)
            if other.left > shared[i, j] + 1:
                row[at] += 1 / 6
            else:
                row[at + 1] += 1 / 2
                row[at + 2] += other.latest > own.latest
                row[at + 3] += other.latest < own.latest


@entry_point
def _write(
    states: States,
    offsets: np.ndarray,
    processes: np.ndarray,
    scratch: np.ndarray,
    shared: np.ndarray,
    features: np.ndarray,
) -> None:
    for k in range(len(states.slots)):
        problem, now = problem_in(states.problems, states.slots[k]), states.now[k]
        position, ranked = Position(now, states.live[k]), scratch[: offsets[k + 1] - offsets[k]]
        for i in range(len(ranked)):
            own, entry = ranked[i], position.live[rules.find(position, processes[offsets[k] + i])]
            own.step, own.latest = entry.step, entry.latest
            own.left = problem.processes[entry.process].length - now.started
        count_shared(problem, ranked, shared)
        for i in range(len(ranked)):
            row = features[offsets[k] + i, features.shape[1] - PATTERNS :]
            for at in range(PATTERNS):
                row[at] = 0
            _write_place(ranked, i, now.started, row)
            _write_repeats(problem, ranked[i], row)
            _write_pairs(problem, ranked, i, row)
            _write_kin(ranked, shared, i, row)
            for at in range(PATTERNS):
                row[at] = 2 * min(row[at], 3) - 0.5


def write_patterns(
    states: States, offsets: np.ndarray, processes: np.ndarray, features: np.ndarray
) -> None:
    """Fill the last PATTERNS columns of the tokens' features."""
    scratch, shared = np.empty(MAX_TOKENS, CANDIDATE), np.empty((MAX_TOKENS, MAX_TOKENS), np.int64)
    _write.call(states, offsets, processes, scratch, shared, features)
