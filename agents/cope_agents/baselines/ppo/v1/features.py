"""The input features of one process, for the network of `cope-policy/1`.

They come only from the summary observation: the process's row, and the header's `wait`. Action
numbers are left out, as are `weight`, `elapsed` and `unit`, since good play needs none of them. A
change here changes what stored policies mean, and so needs a new policy format.
"""

import math

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inline, inner

FEATURES = 49
_TINY = 1e-6


@inline
def _timely(row: Record, ready: float) -> float:
    """Return the probability that a plan which is ready at `ready` meets its deadline.

    This is exact for up to four deadlines. Any after the third are counted as the last one.
    """
    missed = row.first_deadline_probability * (ready > row.first_deadline + _TINY)
    missed += row.second_deadline_probability * (ready > row.second_deadline + _TINY)
    missed += row.third_deadline_probability * (ready > row.third_deadline + _TINY)
    return max(row.timely_all - missed, 0.0) * (ready <= row.last_deadline + _TINY)


@inner
def _chance(row: Record, delay: float) -> float:
    """Return the probability of success if the plan is ready `delay` after it terminates."""
    return (
        row.hazard * _timely(row, row.gap + delay)
        + row.second_probability * _timely(row, row.second_length + delay)
        + row.third_probability * _timely(row, row.third_length + delay)
        + row.later_probability * _timely(row, row.last_length + delay)
    )


@inline
def write_features(header: Record, row: Record, out: np.ndarray) -> None:
    soon, tail = row.hazard * row.timely_all, row.prefix_duration
    given = (
        header.wait,
        row.can_compute,
        row.can_execute,
        row.gap,
        row.hazard,
        row.timely_none,
        row.timely_one,
        row.timely_all,
        row.chance_none,
        row.chance_one,
        row.chance_all,
        row.best_length,
        row.best_chance,
        row.second_length,
        row.second_probability,
        row.third_length,
        row.third_probability,
        row.last_length,
        row.later_probability,
        row.prefix_length,
        row.next_end,
        row.second_end,
        row.prefix_end,
        row.prefix_duration,
        row.start_by,
        row.first_deadline,
        row.first_deadline_probability,
        row.second_deadline,
        row.second_deadline_probability,
        row.third_deadline,
        row.third_deadline_probability,
        row.last_deadline,
    )
    derived = (
        math.sqrt(row.hazard * row.timely_none + _TINY),
        math.sqrt(row.hazard * row.timely_one + _TINY),
        math.sqrt(soon + _TINY),
        math.sqrt(row.chance_all + _TINY),
        soon / (soon + row.gap + _TINY),
        row.best_chance / (row.best_chance + row.best_length + _TINY),
        math.sqrt(max(row.first_deadline - row.prefix_end, 0.0)),
        math.sqrt(max(row.first_deadline - row.gap, 0.0)),
        # What is left of the chance if others compute first, or the prefix starts later.
        _chance(row, 0.12),
        _chance(row, 0.25),
        _chance(row, 0.45),
        _chance(row, tail + 0.1),
        _chance(row, tail + 0.2),
        _timely(row, row.prefix_end + 0.08),
        _timely(row, row.prefix_end + 0.18),
        _timely(row, row.prefix_end + 0.32),
        soon + row.second_probability * _timely(row, row.second_length + 0.0),
    )
    for column in range(len(given)):
        out[column] = 4 * (given[column] - 0.35)
    for column in range(len(derived)):
        out[len(given) + column] = 4 * (derived[column] - 0.35)
