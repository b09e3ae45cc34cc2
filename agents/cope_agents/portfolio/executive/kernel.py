"""The executive's compiled functions, which apply the MDP's rules to what really happened.

Real planners may not follow the instance, so the position is rebuilt from the executive's records
and not reached by steps of the MDP.
"""

import numpy as np

from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import Record, entry_point, inline, wide
from cope_gym.kernel.tables import NO_ACTION, Position, Problem

# This stands in `spent` for a process that has finished, crashed, or been ruled out by an action.
OUT = -1


@entry_point
def place(problem: Problem, position: Position, spent: np.ndarray, anytime: bool) -> None:
    """Fill in the processes that can still succeed at `position.now`.

    `spent` [process] is each one's computation so far, or `OUT`. With `anytime`, a process is
    assumed to be able to finish after its next unit, whatever its distribution says.
    """
    now = position.now
    now.alive = 0
    for index in range(len(spent)):
        if spent[index] != OUT:
            process, entry = problem.processes[index], position.live[now.alive]
            entry.process, entry.spent, entry.latest = index, spent[index], process.latest
            rules.go_to_step(problem, entry, process.first_step + now.started)
            ahead = rules.first_met(
                problem.checkpoints, wide(process.first_checkpoint), spent[index] + 1
            )
            rules.go_to_checkpoint(problem, entry, ahead)
            if anytime:
                entry.gap = 1
            now.alive += 1
    rules.drop_hopeless(position)


@entry_point
def in_time(problem: Problem, position: Position, process: int, deadline: int) -> bool:
    """Whether a finished plan meets `deadline`. It must begin with the actions started so far."""
    now = position.now
    step = problem.steps[problem.processes[process].first_step + now.started]
    return rules.in_time(step, now.free_at, now.clock, deadline)


@inline
def _success_rate(problem: Problem, now: Record, entry: Record) -> float:
    """Return a process's probability of success at its next checkpoint, per unit still needed."""
    left = problem.checkpoints[entry.checkpoint].time - entry.spent
    if left > 2 * (entry.latest - now.clock):  # It is far out of reach, or is `never`.
        return 0.0
    soonest = rules.ready_at(problem.steps[entry.step], now.free_at)
    return (1 - rules.survival(problem, entry)) * rules.timeliness(problem, entry, soonest) / left


@entry_point
def fall_back(problem: Problem, position: Position) -> tuple[int, int]:
    """Choose (process, units) in an `anytime` position. 0 units means: start its next action.

    The process with the highest success rate comes first. If every rate is 0, the processes take
    turns, starting with the one that has had the least time.
    """
    now = position.now
    chosen, best, shared = position.live[0], -1.0, True
    for index in range(now.alive):
        entry = position.live[index]
        rate = _success_rate(problem, now, entry)
        shared = shared and entry.action == chosen.action
        if rate > best or (rate == best and entry.spent < chosen.spent):
            chosen, best = entry, rate
    # An action that every process needs rules out none, so it starts as soon as it can.
    due = shared or not rules.can_compute(now, chosen, 1)
    if due and rules.can_execute(problem, now, chosen, False):
        return chosen.process, 0
    units = wide(chosen.start_by) - now.clock
    if best > 0:
        units = min(units, problem.checkpoints[chosen.checkpoint].time - chosen.spent)
    elif now.alive > 1:
        units = max(units // (2 * now.alive), 1)
    if shared and chosen.action != NO_ACTION:
        start = max(now.free_at, problem.steps[chosen.step].earliest_start)
        units = min(units, start - now.clock)
    return chosen.process, units
