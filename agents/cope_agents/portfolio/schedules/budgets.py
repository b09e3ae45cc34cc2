"""Choosing each process's budget: the total number of ticks for which it runs.

With one deadline and no actions, success depends on nothing else. Each budget is at most `ticks`,
and together they are at most `cores * ticks`. `needs` is [process, run], as in `Belief`.
"""

import numpy as np

from cope_agents.portfolio.schedules.belief import Belief
from cope_agents.portfolio.schedules.exchange import BeliefArrays, improve

# A process, or a split of one between cores, must solve this many more problems to be worth its
# extra step.
_MIN_GAIN = 0.25


def best_budgets(belief: Belief, ticks: int, cores: int) -> np.ndarray:
    """Optimise the budgets by local search, and then drop the processes that add little.

    The search starts once from the greedy schedule, and once from the best single processes.
    """
    table = BeliefArrays.of(belief)
    whole = np.zeros(len(belief.needs), int)
    whole[ranked(belief.needs, ticks)[:cores]] = ticks
    starts = whole, greedy_budgets(belief.needs, belief.weights, ticks, cores)
    budgets = min((improve(table, start) for start in starts), key=table.loss)

    loss = table.loss(budgets)
    for process in np.argsort(budgets, kind="stable"):
        if budgets[process] and np.count_nonzero(budgets) > cores:
            without = _rescaled(budgets * (np.arange(len(budgets)) != process), ticks, cores)
            if (after := table.loss(without)) < loss + _MIN_GAIN:
                budgets, loss = without, after
    used = np.flatnonzero(budgets)
    budgets[used] = improve(table._replace(needs=table.needs[used]), budgets[used])

    # A process that has nearly a whole core gets all of it, unless that costs real success.
    for process in used[np.argsort(-budgets[used], kind="stable")][: cores - 1]:
        raised = np.where(np.arange(len(budgets)) == process, ticks, budgets)
        whole = _rescaled(raised, ticks, cores)
        if table.loss(whole) < table.loss(budgets) + _MIN_GAIN:
            budgets = whole
    return budgets


def ranked(needs: np.ndarray, ticks: int) -> np.ndarray:
    """Order the processes by the most runs solved, and then by the least total time."""
    return np.lexsort((needs.sum(axis=1), (needs > ticks).sum(axis=1)))


def greedy_budgets(needs: np.ndarray, weights: np.ndarray, ticks: int, cores: int) -> np.ndarray:
    """Repeatedly add the slice that solves the most new runs per tick.

    This is the greedy schedule of Streeter, Golovin and Smith (AAAI 2007).
    """
    order, budgets = ranked(needs, ticks), np.zeros(len(needs), int)
    counts = _counts(needs, weights, ticks)
    while True:
        cost = np.arange(ticks + 1) - budgets[:, None]
        allowed = (cost > 0) & (cost <= cores * ticks - budgets.sum())
        rates = np.where(allowed, counts.cumsum(axis=1) / cost.clip(1), 0)
        process, budget = divmod(int(rates.argmax()), ticks + 1)
        if rates[process, budget] < 1e-9:
            break
        budgets[process], solved = budget, needs[process] <= budget
        counts -= _counts(needs[:, solved], weights[solved], ticks)
        needs, weights = needs[:, ~solved], weights[~solved]
    idle = order[budgets[order] == 0]
    budgets[idle[: max(cores - np.count_nonzero(budgets), 0)]] = ticks
    return _rescaled(budgets, ticks, cores)


def independent_budgets(needs: np.ndarray, ticks: int, cores: int) -> np.ndarray:
    """Find the optimal budgets if the processes were independent, by dynamic programming.

    This is a multiple-choice knapsack problem, in which a budget's value is -log P(failure).
    """
    solved = _counts(needs, np.ones(needs.shape[1]), ticks).cumsum(axis=1) / needs.shape[1]
    gains = -np.log(np.maximum(1 - solved, 1e-300))
    best, choices = np.zeros(cores * ticks + 1), []
    for own in gains:
        before, choice = best.copy(), np.zeros(len(best), np.int16)
        for budget in np.flatnonzero(np.diff(own) > 0) + 1:
            total = before[:-budget] + own[budget]
            better = total > best[budget:]
            best[budget:][better], choice[budget:][better] = total[better], budget
        choices.append(choice)
    budgets = np.zeros(len(needs), int)
    for process in reversed(range(len(needs))):
        budgets[process] = choices[process][cores * ticks - budgets.sum()]
    return budgets


def _counts(needs: np.ndarray, weights: np.ndarray, ticks: int) -> np.ndarray:
    """Return [process, need]: the total weight of the runs that need exactly that many ticks."""
    return np.array([np.bincount(own, weights, ticks + 2)[:-1] for own in needs], float)


def _rescaled(budgets: np.ndarray, ticks: int, cores: int) -> np.ndarray:
    """Scale the budgets in proportion until they fill the cores exactly, with none above `ticks`.

    At least `cores` budgets must be positive.
    """
    budgets = budgets.copy()
    while (spare := cores * ticks - budgets.sum()) != 0:
        room = budgets * (budgets < ticks)
        shares = np.trunc(spare * room / room.sum()).astype(int)
        if not shares.any():
            shares[room.argmax()] = np.sign(spare)
        budgets = np.minimum(budgets + shares, ticks)
    return budgets
