"""How long a unit of an instance is in a log's measure. The instance itself does not say."""

import math
import warnings

from cope_gym import Instance
from cope_gym.checks.errors import quote


def last_deadline(instance: Instance) -> int:
    return max(1, *(process.deadline.times[-1] for process in instance.processes))


def infer_unit(deadline: float, instance: Instance) -> float:
    """The unit that makes `deadline` the instance's last one.

    That is how `fit` makes an instance from a log alone. Other instances have deadlines of their
    own, so for them a deadline of about the right size is taken to be in units already.
    """
    last = last_deadline(instance)
    near = last / 2 < deadline < last * 2
    fitted = not instance.actions and all(p.deadline.times[0] == last for p in instance.processes)
    unit = 1 if near and not fitted else _roundest(deadline / (last + 1), deadline / last)
    if unit != 1 and (near or not fitted):
        warnings.warn(
            f"one unit of {quote(instance.name)} is taken to be {unit:g}, as its last deadline is "
            f"{last} and the schedule's is {deadline:g}; if it is not, give the unit",
            stacklevel=2,
        )
    return unit


def _roundest(above: float, at_most: float) -> float:
    """`fit` rounds the deadline down to whole units, so any unit in this range could be its own."""
    for digits in range(12):
        scale = 10.0 ** (math.floor(math.log10(max(at_most, 1e-290))) - digits)
        if (unit := math.floor(at_most / scale * (1 + 1e-12)) * scale) > above * (1 + 1e-12):
            return float(f"{unit:.12g}")
    return max(at_most, 1e-290)
