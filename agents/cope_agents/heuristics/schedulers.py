"""The S(AE)² schedulers. Each writes a schedule: who computes next, up to what total."""

from typing import NamedTuple

import numpy as np

from cope_agents.heuristics.jobs import Board, next_yield, prospect, spend
from cope_gym.kernel.jit import Record, inline, inner

RR, MPP, BGS, DDA, DP = range(5)

TURN = np.dtype([("process", "i8"), ("until", "i8")], align=True)
CELL = np.dtype([("time", "i8"), ("failure", "f8")], align=True)
CHOICE = np.dtype([("source", "i4"), ("units", "i4")], align=True)

_TIE = 1e-12
_EMPTY = 2.0  # As a cell's probability of failure.


class Rule(NamedTuple):
    kind: int
    alpha: float = 0.0
    gamma: float = 0.0
    t_u: int = 0  # 0 runs the winner for its most effective time


class Desk(NamedTuple):
    """Working space for `DP`."""

    order: np.ndarray  # [job]
    units: np.ndarray  # [job]
    cells: np.ndarray  # [cell] CELL
    choices: np.ndarray  # [job, cell] CHOICE


@inline
def _bid(board: Board, job: Record, rule: Rule, clock: int) -> tuple[float, float, int]:
    """(score, tie-breaker, units wanted); no units if the job has no chance."""
    rate, effective, chance, useful = prospect(board, job, clock)
    if rule.kind == RR:
        return -float(job.spent), 0.0, min(useful, 1)
    if rule.kind == MPP:
        return chance, rate, useful
    units = min(rule.t_u, useful) if rule.t_u else effective
    if rule.kind == BGS:
        return rule.alpha / max(job.mean_deadline, 1.0) + rate, chance, units
    return rate - rule.gamma * prospect(board, job, clock + rule.t_u)[0], rate, units


@inner
def _greedy(board: Board, rule: Rule, clock: int, limit: int, turns: np.ndarray) -> int:
    count = 0
    for _ in range(limit):
        winner, best, best_tie, units = -1, 0.0, 0.0, 0
        for index in range(len(board.jobs)):
            score, tie, wanted = _bid(board, board.jobs[index], rule, clock)
            better = score > best + _TIE or (score >= best - _TIE and tie > best_tie + _TIE)
            if wanted > 0 and (winner < 0 or better):
                winner, best, best_tie, units = index, score, tie, wanted
        if winner < 0:
            break
        job = board.jobs[winner]
        if count == 0 or turns[count - 1].process != job.process:
            if count == len(turns):
                break
            count += 1
        spend(board, job, clock, units)
        turns[count - 1].process, turns[count - 1].until = job.process, job.spent
        clock += units
    return count


@inline
def _sort_by_deadline(jobs: np.ndarray, order: np.ndarray) -> int:
    count = 0
    for index in range(len(jobs)):
        if jobs[index].last >= 0:
            at = count
            while at > 0 and jobs[order[at - 1]].mean_deadline > jobs[index].mean_deadline:
                order[at] = order[at - 1]
                at -= 1
            order[at], count = index, count + 1
    return count


@inline
def _extend(
    board: Board, job: Record, clock: int, width: int, cells: np.ndarray, choices: np.ndarray
) -> None:
    """Eq. 6 for one more job. A cell keeps the best schedule that ends within its time span."""
    for source in range(len(cells) - 1, -1, -1):
        choices[source].source, choices[source].units = source, 0
        start, failure = cells[source].time, cells[source].failure
        point, met, chance = job.checkpoint, job.curve, 0.0
        while failure != _EMPTY:
            units, met, more = next_yield(board, job, point, met, start)
            if units == 0:
                break
            chance, point = chance + more, point + 1
            target = start + units - clock if width == 1 else (start + units - clock) // width
            if failure * (1 - chance) < cells[target].failure:
                cells[target].time, cells[target].failure = start + units, failure * (1 - chance)
                choices[target].source, choices[target].units = source, units
    least = _EMPTY
    for cell in range(len(cells)):
        if cells[cell].failure < least:
            least = cells[cell].failure
        else:
            cells[cell].failure = _EMPTY  # Ends later, and is no better.


@inner
def _dynamic(board: Board, desk: Desk, clock: int, turns: np.ndarray) -> int:
    ranks, horizon = _sort_by_deadline(board.jobs, desk.order), 0
    for rank in range(ranks):
        horizon = max(horizon, board.jobs[desk.order[rank]].last - clock)
    width = horizon // len(desk.cells) + 1
    cells = desk.cells[: horizon // width + 1]
    for cell in range(len(cells)):
        cells[cell].time, cells[cell].failure = clock, 1.0 if cell == 0 else _EMPTY
    for rank in range(ranks):
        _extend(board, board.jobs[desk.order[rank]], clock, width, cells, desk.choices[rank])
    best = len(cells) - 1
    while cells[best].failure == _EMPTY:
        best -= 1
    for rank in range(ranks - 1, -1, -1):
        desk.units[rank], best = desk.choices[rank, best].units, desk.choices[rank, best].source
    count = 0
    for rank in range(ranks):
        if desk.units[rank] > 0:
            job = board.jobs[desk.order[rank]]
            spend(board, job, clock, desk.units[rank])
            turns[count].process, turns[count].until = job.process, job.spent
            count, clock = count + 1, clock + desk.units[rank]
    return count


@inner
def schedule(
    board: Board, desk: Desk, rule: Rule, clock: int, rounds: int, turns: np.ndarray
) -> tuple[int, float]:
    """Returns the number of turns, and their probability of success.

    A greedy rule stops after `rounds` choices.
    """
    if rule.kind == DP:
        count = _dynamic(board, desk, clock, turns)
    else:
        count = _greedy(board, rule, clock, rounds, turns)
    success = 0.0
    for index in range(len(board.jobs)):
        success += (1 - success) * board.jobs[index].gain
    return count, success
