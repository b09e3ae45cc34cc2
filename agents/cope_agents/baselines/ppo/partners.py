"""The edges of the network's graph: which tokens each one gets messages from, and their features.

Those tokens are its partners. An edge's features say how much of its prefix the two processes
share, and how much probability of success each loses if the other is computed first.
"""

import numpy as np

from cope_agents.baselines.ppo.features import Scales, fields
from cope_agents.baselines.ppo.ranking import NEVER_COMMIT, chance, end_after
from cope_gym.kernel.compiler.jit import Record, inline, wide
from cope_gym.kernel.tables import Problem

PARTNERS = 9
# The chance that a process loses if the other is first computed to its next checkpoint, for the
# expected length of its best run of computation, or for the whole of that run. `losses[0]` is for
# the receiver, and `losses[1]` for the partner.
_LOSSES = fields("after_checkpoint after_mean after_best", "f4")
INPUTS = np.dtype([*fields("same_action shared_time", "f4"), ("losses", _LOSSES, 2)])
EDGE_FEATURES = INPUTS.itemsize // 4
_QUOTAS = np.array([3, 5, PARTNERS, PARTNERS])  # the most partners after each stage


@inline
def choose_partners(shared: np.ndarray, count: int, i: int, fork: int, out: np.ndarray) -> None:
    """Write the partners of token `i` into `out`, as offsets from `i`.

    In order of rank, it takes processes that share more than `fork` of its next actions, then those
    that share any, then those that share none, and then whichever are left.
    """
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
    """Write the features of an edge between processes that share their next `depth` actions."""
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
    """Write the features of the opposite edge to `source`, which saves computing them again."""
    there, back = source.view(INPUTS)[0], row.view(INPUTS)[0]
    back.same_action, back.shared_time = there.same_action, there.shared_time
    back.losses[0], back.losses[1] = there.losses[1], there.losses[0]
