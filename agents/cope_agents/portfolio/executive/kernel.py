"""The rules, applied to what really happened and not to an episode of the MDP."""

import numpy as np

from cope_gym.kernel import rules
from cope_gym.kernel.compiler.jit import Record, entry_point, inline, wide
from cope_gym.kernel.tables import NO_ACTION, Position, Problem

OUT = -1


@entry_point
def place(problem: Problem, position: Position, spent: np.ndarray, anytime: bool) -> None:
    """Fill in who is alive at `position.now`, from each process's computation or `OUT`.

    With `anytime`, a process may finish after its next unit, whatever its distribution says.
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
    """For a finished plan that begins with the actions started."""
    now = position.now
    step = problem.steps[problem.processes[process].first_step + now.started]
    return rules.in_time(step, now.free_at, now.clock, deadline)


@inline
def _promise(problem: Problem, now: Record, entry: Record) -> float:
    """The chance of success for each unit, if a checkpoint's is spread over the units before."""
    left = problem.checkpoints[entry.checkpoint].time - entry.spent
    if left > 2 * (entry.latest - now.clock):  # Mostly out of reach, or `never`.
        return 0.0
    soonest = rules.ready_at(problem.steps[entry.step], now.free_at)
    return (1 - rules.survival(problem, entry)) * rules.timeliness(problem, entry, soonest) / left


@entry_point
def fall_back(problem: Problem, position: Position) -> tuple[int, int]:
    """Whom to serve in an `anytime` position, and for how many units; 0 starts its next action.

    The most promising process comes first, and those without promise share the time.
    """
    now = position.now
    chosen, best, shared = position.live[0], -1.0, True
    for index in range(now.alive):
        entry = position.live[index]
        promise = _promise(problem, now, entry)
        shared = shared and entry.action == chosen.action
        if promise > best or (promise == best and entry.spent < chosen.spent):
            chosen, best = entry, promise
    # An action that all need ends nobody's chances, so it starts as soon as it can.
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
