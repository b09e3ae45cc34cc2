"""Local search for budgets: optimally re-divide the time of each pair, until no pair improves."""

from typing import NamedTuple

import numpy as np

from cope_agents.portfolio.schedules.belief import Belief
from cope_gym.kernel.compiler.jit import entry_point, inner

_NEGLIGIBLE = 1e-4  # A run is skipped if the other processes leave less of its weight unsolved.
_LEAST_GAIN = 1e-3  # A move must solve at least this many more problems, in expectation.
_MAX_SWEEPS = 50


class BeliefArrays(NamedTuple):
    """The arrays of a `Belief`, in the form that the compiled search takes."""

    needs: np.ndarray
    weights: np.ndarray
    unsolved: np.ndarray
    # `unsolved` with its budgets reversed. One budget of a pair falls as the other rises, and this
    # lets the inner loop read both tables forwards.
    backwards: np.ndarray

    @classmethod
    def of(cls, belief: Belief) -> "BeliefArrays":
        return cls(*belief, np.ascontiguousarray(belief.unsolved[:, ::-1]))

    def loss(self, budgets: np.ndarray) -> float:
        """Return the expected number of problems that these budgets leave unsolved."""
        used = np.flatnonzero(budgets)
        chances = self.unsolved[self.needs[used], budgets[used, None]]
        return float(chances.prod(axis=0, dtype=float) @ self.weights)


def improve(table: BeliefArrays, budgets: np.ndarray) -> np.ndarray:
    """Return the local optimum that the search reaches from `budgets`."""
    budgets = budgets.astype(np.int64)
    left, splits = np.zeros(len(table.weights)), np.zeros(table.unsolved.shape[1])
    for _ in range(_MAX_SWEEPS):
        if not _sweep.call(table, budgets, left, splits):
            break
    return budgets


@inner
def _update_unsolved(table: BeliefArrays, budgets: np.ndarray, left: np.ndarray) -> None:
    """Set `left[run]` to the run's weight, times the probability that no process solves it."""
    for run in range(len(left)):
        left[run] = table.weights[run]
    for process in range(len(budgets)):
        if budgets[process] > 0:
            for run in range(len(left)):
                left[run] *= table.unsolved[table.needs[process, run], budgets[process]]


@inner
def _best_split(
    table: BeliefArrays,
    budgets: np.ndarray,
    left: np.ndarray,
    splits: np.ndarray,
    one: int,
    other: int,
) -> int:
    """Return the best budget for `one`, if `other` gets the rest of their joint time.

    `splits` is scratch space for the loss of each division.
    """
    most, both = len(splits) - 1, budgets[one] + budgets[other]
    low = max(both - most, 0)
    count = min(both, most) - low + 1
    for split in range(count):
        splits[split] = 0.0
    for run in range(len(left)):
        mine, theirs = table.needs[one, run], table.needs[other, run]
        weight = left[run] / table.unsolved[mine, budgets[one]]
        weight /= table.unsolved[theirs, budgets[other]]
        if weight > _NEGLIGIBLE and min(mine, theirs) <= most:
            rising, falling = (
                table.unsolved[mine, low:],
                table.backwards[theirs, most - both + low :],
            )
            for split in range(count):
                splits[split] += weight * rising[split] * falling[split]
    best = now = budgets[one] - low
    for split in range(count):
        if splits[split] < splits[best]:
            best = split
    return low + (best if splits[best] < splits[now] - _LEAST_GAIN else now)


@entry_point
def _sweep(table: BeliefArrays, budgets: np.ndarray, left: np.ndarray, splits: np.ndarray) -> bool:
    """Re-divide the time of every pair of processes once, and return whether anything changed."""
    changed = False
    _update_unsolved(table, budgets, left)
    for one in range(len(budgets)):
        for other in range(one):
            if budgets[one] + budgets[other] > 0:
                shift = _best_split(table, budgets, left, splits, one, other) - budgets[one]
                if shift != 0:
                    budgets[one] += shift
                    budgets[other] -= shift
                    _update_unsolved(table, budgets, left)
                    changed = True
    return changed
