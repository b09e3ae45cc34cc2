"""Whether a new path to a known state is worth keeping.

As long as no path has been too late, it is not. After that it is kept if it is quicker, by one
number. A thorough search also keeps it if it frees any resource sooner.
"""

import numpy as np

from cope_gym.kernel.compiler.jit import inline
from cope_gym.live.graph import NONE
from cope_gym.pddl.temporal.accesses import HOLD, MODES
from cope_gym.pddl.temporal.frontier import Frontier
from cope_gym.pddl.temporal.paths import Paths, load, schedule_path
from cope_gym.pddl.temporal.schedule import Schedule

_TWINS = 32  # A thorough search compares a path with so many others to the same state.
_AVAILABILITY = 1 / 16  # The weight of the facts' mean time, beside the makespan, in `_lateness`.


@inline
def is_duplicate(paths: Paths, frontier: Frontier, root: int, twin: int) -> bool:
    """Whether an earlier path to the same state is as good as the one that is scheduled.

    This overwrites the schedule.
    """
    head, schedule = frontier.head[0], paths.schedule
    if not head.pressed:
        return load(paths, root, twin) != NONE
    lateness = _lateness(schedule)
    for index in range(len(schedule.resources) * head.thorough):
        for mode in range(MODES):
            time = schedule.resources[index].free[mode]
            frontier.rival[index, mode] = max(time, schedule.head[0].origin)
    for _ in range(_TWINS):
        count = schedule_path(paths, root, twin)
        head.work += 2 * len(schedule.resources)
        as_good = count != NONE and _lateness(schedule) <= lateness
        if as_good and (not head.thorough or _is_no_later(schedule, frontier.rival)):
            return True
        twin = paths.nodes[twin].twin
        if twin < root or not head.thorough:
            break
    return False


@inline
def _lateness(schedule: Schedule) -> float:
    origin, total = schedule.head[0].origin, 0.0
    for resource in schedule.resources:
        total += max(resource.free[HOLD] - origin, 0.0)
    return schedule.head[0].makespan + _AVAILABILITY * total / max(len(schedule.resources), 1)


@inline
def _is_no_later(schedule: Schedule, rival: np.ndarray) -> bool:
    for index in range(len(rival)):
        for mode in range(MODES):
            if schedule.resources[index].free[mode] > rival[index, mode]:
                return False
    return True
