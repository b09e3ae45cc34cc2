"""The observation of `CoPE-Ranked-v0`: a header, then a row for each of the top processes.

docs/learning.md defines the fields. A process's chance is its probability of success if only it is
computed, and its rate is its Gittins index (see `ranking.py`). Every field lies in [0, 1], and is
rescaled to [-1, 1] because networks learn faster from centred inputs. Losses of probability are
small but decisive, so their square roots are shown.
"""

import math
from typing import NamedTuple

import numpy as np

from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import Record, inline
from cope_gym.kernel.observation import horizon_of
from cope_gym.kernel.tables import NO_ACTION, Mode, Position, Problem
from cope_gym.ranked.prospects import after, delayed, prospects
from cope_gym.ranked.ranking import TINY, Scratch, rank

_HEADER_FIELDS = "weight any_chance best_chance alive"
_ROW_FIELDS = """
    can_compute can_execute same_action shared_action prefix_length gap
    chance rate rate_now patience
    own_loss compute_loss execute_loss surviving_rate head_start
    step_balance turn_balance order_balance
"""
HEADER = np.dtype([(name, "f4") for name in _HEADER_FIELDS.split()])
ROW = np.dtype([(name, "f4") for name in _ROW_FIELDS.split()])
HEADER_SIZE, ROW_SIZE = HEADER.itemsize // 4, ROW.itemsize // 4
_ONE = np.float32(1)


def observation_size(top: int) -> int:
    return HEADER_SIZE + top * ROW_SIZE


class _Totals(NamedTuple):
    """Aggregates over the living processes or, for the `shown_` fields, over the ranked ones.

    `best` is the largest chance, `any` is 1 - prod(1 - chance), and `rate` and `shown_chance` are
    sums.
    """

    best: float
    any: float
    rate: float
    shown_any: float
    shown_chance: float
    horizon: int


@inline
def _probability_of_either(one: float, other: float) -> float:
    return one * (1 - other) + other


@inline
def _aggregate(position: Position, scratch: Scratch, count: int) -> _Totals:
    best = any_chance = rate = shown_any = shown_chance = 0.0
    for index in range(position.now.alive):
        own = scratch.promises[index]
        best, any_chance = max(best, own.chance), _probability_of_either(any_chance, own.chance)
        rate += own.rate
    for k in range(count):
        chance = scratch.promises[scratch.places[k].index].chance
        shown_any, shown_chance = _probability_of_either(shown_any, chance), shown_chance + chance
    return _Totals(best, any_chance, rate, max(shown_any, TINY), shown_chance, horizon_of(position))


@inline
def _loss(kept: float) -> float:
    return math.sqrt(max(1 - kept - 1e-12, 0.0))  # The root would magnify rounding errors.


@inline
def _balance(one: float, other: float) -> float:
    return 0.5 + 3 * (one - other)


@inline
def _write_survivors(
    position: Position, scratch: Scratch, action: int, totals: _Totals, row: Record
) -> None:
    """Write the fields that describe the processes which stay alive if `action` is executed."""
    survivors, chance, rate = 0, 0.0, 0.0
    for index in range(position.now.alive):
        own, survives = scratch.promises[index], position.live[index].action == action
        survivors, rate = survivors + survives, rate + own.rate * survives
        chance = _probability_of_either(chance, own.chance * survives)
    row.shared_action = survivors == position.now.alive
    row.execute_loss, row.surviving_rate = _loss(chance / totals.any), rate / totals.rate


@inline
def _write_row(
    problem: Problem,
    position: Position,
    scratch: Scratch,
    count: int,
    k: int,
    totals: _Totals,
    first_turn: float,
    row: Record,
) -> float:
    """Write the row of the process in place `k`, and return its relative `turn_waiting`.

    That is its `Prospects.turn_waiting` divided by `totals.shown_any`. `first_turn` is the value
    that this function returned for place 0.
    """
    now, place, first = position.now, scratch.places[k], scratch.places[0]
    entry, own = position.live[place.index], scratch.promises[place.index]
    seen, share = prospects(problem, position, scratch, count, k), 1 / totals.shown_any
    row.can_compute, row.can_execute = rules.legal_moves(problem, now, entry, True)
    row.prefix_length, row.gap = (
        place.left / (place.left + 2),
        math.sqrt(entry.gap / totals.horizon),
    )
    row.chance, row.rate = own.chance / totals.best, own.rate / first.rate
    ready = rules.ready_at(problem.steps[entry.step], max(now.clock + entry.gap, now.free_at))
    success = (1 - rules.survival(problem, entry)) * rules.timeliness(problem, entry, ready)
    row.rate_now = success / entry.gap / first.rate
    later = after(now.clock, totals.horizon / 4)
    row.patience = delayed(problem, now, entry, later)[0] / own.chance
    row.own_loss, row.compute_loss = _loss(seen.own / own.chance), _loss(seen.step_waiting * share)
    row.execute_loss = row.compute_loss
    if entry.action != NO_ACTION:
        _write_survivors(position, scratch, entry.action, totals, row)
        row.same_action = entry.action == position.live[first.index].action
        row.head_start = 2 * seen.gain / totals.shown_chance
        row.step_balance = _balance(seen.step_acting * share, seen.step_waiting * share)
        row.turn_balance = _balance(seen.turn_acting * share, seen.turn_waiting * share)
    turn = seen.turn_waiting * share
    row.order_balance = _balance(turn, first_turn if k else turn)
    return turn


@inline
def _same_row(position: Position, scratch: Scratch, one: Record, other: Record) -> bool:
    return (
        (scratch.promises[one.index].kind == scratch.promises[other.index].kind)
        & (position.live[one.index].action == position.live[other.index].action)
        & (one.left == other.left)
    )


@inline
def observe(
    problem: Problem,
    position: Position,
    mode: Mode,
    weight: float,
    scratch: Scratch,
    out: np.ndarray,
    offered: np.ndarray,
) -> None:
    """Write the observation into `out`, and each choice's action in `CoPE-v0` into `offered`.

    If there are more places than living processes, the last row is repeated. If no process is
    alive, every choice stands for action 0.
    """
    header, rows = out[:HEADER_SIZE].view(HEADER)[0], out[HEADER_SIZE:].view(ROW)
    count, top, places = rank(problem, position, scratch), len(rows), scratch.places
    totals, first_turn = _aggregate(position, scratch, count), 0.0
    for column in range(len(out)):
        out[column] = 0
    for column in range(2 * top):
        offered[column] = 0
    header.weight, header.any_chance, header.best_chance = weight, totals.any, totals.best
    header.alive = position.now.alive / (position.now.alive + 4)
    for k in range(top if count else 0):
        if k >= count or (k > 0 and _same_row(position, scratch, places[k], places[k - 1])):
            rows[k] = rows[k - 1]
        else:
            turn = _write_row(problem, position, scratch, count, k, totals, first_turn, rows[k])
            first_turn = first_turn if k else turn
        entry = position.live[places[min(k, count - 1)].index]
        offered[k] = entry.process if rows[k].can_compute else mode.processes + entry.action
        offered[top + k] = mode.processes + entry.action if rows[k].can_execute else entry.process
    for column in range(len(out)):
        value = out[column] + out[column] - _ONE
        value = value if value < _ONE else _ONE
        out[column] = value if value > -_ONE else -_ONE
