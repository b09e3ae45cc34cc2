"""Reading the policy off the table."""

import numpy as np

from cope_agents.solver.table import locate, move_code
from cope_gym.kernel import rules
from cope_gym.kernel.jit import direct, inline
from cope_gym.kernel.tables import NO_ACTION, Position, Problem

GIVE_UP = -1


@inline
def _greedy(problem: Problem, position: Position, processes: int, concurrent: bool) -> int:
    """Where the search has not been: serve the best chance per unit at the next checkpoint."""
    now, best, action = position.now, 0.0, GIVE_UP
    for index in range(now.alive):
        entry = position.live[index]
        step, finish = problem.steps[entry.step], now.clock + entry.gap
        waiting = rules.timeliness(problem, entry, rules.ready_at(step, max(finish, now.free_at)))
        acting = waiting
        if concurrent and entry.action != NO_ACTION:
            acting = rules.timeliness(
                problem, entry, max(finish, rules.ready_at(step, now.free_at))
            )
        rate = (1 - rules.survival(problem, entry)) * acting / entry.gap
        if rate > best:
            best, action = rate, processes + entry.action if acting > waiting else entry.process
    return action


@direct
def best_action(
    problem: Problem,
    table: np.ndarray,
    kinds: np.ndarray,
    position: Position,
    processes: int,
    concurrent: bool,
) -> int:
    move = table[locate(table, kinds, position)[0]].move
    for index in range(position.now.alive):
        entry = position.live[index]
        if move == move_code(kinds, entry, False):
            return entry.process
        if move == move_code(kinds, entry, True):
            return processes + entry.action
    return _greedy(problem, position, processes, concurrent)
