"""Whom each process hears from, and the network's inputs for each such pair."""

import numpy as np

from cope_agents.baselines.ppo.features import Scales, fields
from cope_agents.baselines.ppo.ranking import NEVER_COMMIT, chance, end_after
from cope_gym.kernel.compiler.jit import Record, inline, wide
from cope_gym.kernel.tables import Problem

PARTNERS = 9
# What the process itself, and then the other one, loses if it is the second to be computed.
_LOSSES = fields("after_checkpoint after_mean after_best", "f4")
INPUTS = np.dtype([*fields("same_action shared_time", "f4"), ("losses", _LOSSES, 2)])
EDGE_FEATURES = INPUTS.itemsize // 4
_QUOTAS = np.array([3, 5, PARTNERS, PARTNERS])  # after each stage of `choose_partners`


@inline
def choose_partners(shared: np.ndarray, count: int, i: int, fork: int, out: np.ndarray) -> None:
    """The most promising of its second subtree, of its first, of other ones, then of any."""
    chosen = 0
    for stage in range(len(_QUOTAS)):
        for j in range(count):
            depth = shared[i, j]
            wanted = (depth > fork, depth > 0, depth == 0, True)[stage] and j != i
            for k in range(chosen):
                wanted = wanted and out[k] != j - i
            if wanted and chosen < _QUOTAS[stage]:
                out[chosen], chosen = j - i, chosen + 1


@inline
def write_edge(
    problem: Problem,
    now: Record,
    own: Record,
    other: Record,
    depth: int,
    scales: Scales,
    row: np.ndarray,
) -> None:
    """What each of two processes, which share `depth` actions, loses if the other goes first."""
    free_at, unit = end_after(problem, own, depth, now.free_at), 3 / scales.chance
    out = row.view(INPUTS)[0]
    out.same_action, out.shared_time = (
        depth > 0,
        min(3 * (free_at - now.free_at) / scales.time, 3.0),
    )
    for loss, first, second in ((out.losses[0], other, own), (out.losses[1], own, other)):
        soon, later = now.clock + first.gap, now.clock + first.best_mean_length
        end = now.clock + first.best_length
        loss.after_checkpoint = unit * (
            second.chance - chance(problem, second, wide(0), float(now.free_at), soon, soon)
        )
        loss.after_mean = unit * (
            second.chance - chance(problem, second, depth, free_at, later, later)
        )
        loss.after_best = unit * (
            second.chance - chance(problem, second, depth, free_at, end, NEVER_COMMIT)
        )


@inline
def reverse_edge(source: np.ndarray, row: np.ndarray) -> None:
    there, back = source.view(INPUTS)[0], row.view(INPUTS)[0]
    back.same_action, back.shared_time = there.same_action, there.shared_time
    back.losses[0], back.losses[1] = there.losses[1], there.losses[0]
