"""The ranked observation: a header, then a row for each place.

Every field is a probability or a share. It is shown stretched from [0, 1] to [-BOUND, BOUND],
since a network with default settings learns faster from centred inputs.
"""

import math

import numpy as np

from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import inner
from cope_gym.kernel.tables import Mode, Position, Problem
from cope_gym.ranked.ranking import TINY, Scratch, chance, rank

BOUND = 2.0

_HEADER_FIELDS = "weight any_chance best_chance alive"
_ROW_FIELDS = """
    can_compute can_execute chance rate success gap
    own_loss compute_loss execute_loss same_action
"""
HEADER = np.dtype([(name, "f4") for name in _HEADER_FIELDS.split()])
ROW = np.dtype([(name, "f4") for name in _ROW_FIELDS.split()])
HEADER_SIZE, ROW_SIZE = HEADER.itemsize // 4, ROW.itemsize // 4


def observation_size(top: int) -> int:
    return HEADER_SIZE + top * ROW_SIZE


@inner
def observe(
    problem: Problem,
    position: Position,
    mode: Mode,
    weight: float,
    scratch: Scratch,
    out: np.ndarray,
    offered: np.ndarray,
) -> None:
    """Write the observation, and the action of `CoPE-v0` that each ranked one stands for."""
    now, live, places, promises = position.now, position.live, scratch.places, scratch.promises
    header, rows = out[:HEADER_SIZE].view(HEADER)[0], out[HEADER_SIZE:].view(ROW)
    count, top = rank(problem, position, scratch), len(rows)
    best, failure, horizon = TINY, 1.0, 1
    for k in range(count):
        best = max(best, promises[places[k].index].chance)
        failure *= 1 - promises[places[k].index].chance
        horizon = max(horizon, live[places[k].index].latest - now.clock)
    for k in range(len(out)):
        out[k] = 0
    for k in range(2 * top):
        offered[k] = 0
    header.weight, header.any_chance, header.best_chance = weight, 1 - failure, best
    header.alive = now.alive / (now.alive + 4)
    for k in range(top if count else 0):
        place, row = places[min(k, count - 1)], rows[k]
        entry, own = live[place.index], promises[place.index]
        computable, executable = rules.legal_moves(problem, now, entry, True)
        offered[k] = entry.process if computable else mode.processes + entry.action
        offered[top + k] = mode.processes + entry.action if executable else entry.process
        row.can_compute, row.can_execute = computable, executable
        row.chance, row.rate = own.chance / best, own.rate / promises[places[0].index].rate
        finish = now.clock + entry.gap
        ready = rules.ready_at(problem.steps[entry.step], max(finish, now.free_at))
        row.success = (1 - rules.survival(problem, entry)) * rules.timeliness(problem, entry, ready)
        row.gap = math.sqrt(entry.gap / horizon)
        row.own_loss = 1 - chance(problem, entry, now.clock, ready)[0] / own.chance
        row.same_action = entry.action == live[places[0].index].action
    for k in range(len(out)):
        out[k] = BOUND * (2 * min(max(out[k], 0), 1) - 1)
