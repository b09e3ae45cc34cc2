"""The search starts again, in another style, if it is long without a plan.

The first round gives the shortest plans. The later ones solve larger tasks, and their random ties
get them out of dead ends that the relaxation does not see. Their patience grows without limit, so
some round can exhaust a finite task. Work is in the unit of `FF.result`, and not in seconds, so
that a simulated run is the same on every machine. A second is about 2e8.
"""

import math
from typing import NamedTuple

_FIRST_WORK = 1.5e8
_PATIENCE, _GROWTH = 1e7, 1.4
_BLIND = 1000.0  # With this weight, times only break ties between supporters.


class Round(NamedTuple):
    move_weight: float  # For choosing supporters, a move counts as so many typical durations.
    looks_ahead: bool
    shuffles: bool  # Whether the order of the preferred moves is partly random.
    most_work: float
    patience: float  # The most work since the last progress.


def round_of(number: int) -> Round:
    if not number:
        return Round(1.0, False, False, _FIRST_WORK, math.inf)
    weight, looks_ahead = ((1.0, True), (_BLIND, True), (_BLIND, False))[(number - 1) % 3]
    return Round(weight, looks_ahead, number > 1, math.inf, _PATIENCE * _GROWTH**number)
