"""How many ticks each process gets. With one deadline and no actions, nothing else decides success.

`needs` is [process, run]. A process gets at most `ticks`, and all get `cores` times as many.
"""

import numpy as np

from cope_agents.portfolio.schedules.belief import Belief
from cope_agents.portfolio.schedules.exchange import BeliefArrays, improve

_WORTH_A_STEP = 0.25  # problems that a process must be expected to add


def best_budgets(belief: Belief, ticks: int, cores: int) -> np.ndarray:
    """Local search, from the greedy schedule and from the best single processes."""
    table = BeliefArrays.of(belief)
    whole = np.zeros(len(belief.needs), int)
    whole[ranked(belief.needs, ticks)[:cores]] = ticks
    starts = whole, greedy_budgets(belief.needs, belief.weights, ticks, cores)
    budgets = min((improve(table, start) for start in starts), key=table.loss)

    loss = table.loss(budgets)
    for process in np.argsort(budgets, kind="stable"):
        if budgets[process] and np.count_nonzero(budgets) > cores:
            without = _filled(budgets * (np.arange(len(budgets)) != process), ticks, cores)
            if (after := table.loss(without)) < loss + _WORTH_A_STEP:
                budgets, loss = without, after
    used = np.flatnonzero(budgets)
    budgets[used] = improve(table._replace(needs=table.needs[used]), budgets[used])

    # A process that has nearly a whole core gets all of it, unless that costs real success.
    for process in used[np.argsort(-budgets[used], kind="stable")][: cores - 1]:
        whole = _filled(np.where(np.arange(len(budgets)) == process, ticks, budgets), ticks, cores)
        if table.loss(whole) < table.loss(budgets) + _WORTH_A_STEP:
            budgets = whole
    return budgets


def ranked(needs: np.ndarray, ticks: int) -> np.ndarray:
    """The processes, by the most runs solved and then by the least time."""
    return np.lexsort((needs.sum(axis=1), (needs > ticks).sum(axis=1)))


def greedy_budgets(needs: np.ndarray, weights: np.ndarray, ticks: int, cores: int) -> np.ndarray:
    """Always add the slice that solves the most new runs for each tick.

    That is the schedule of Streeter, Golovin and Smith (AAAI 2007).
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
    return _filled(budgets, ticks, cores)


def independent_budgets(needs: np.ndarray, ticks: int, cores: int) -> np.ndarray:
    """The optimum if the processes were independent: a knapsack over their chances to fail."""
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
    """[process, need]: the weight of the runs that need just so many ticks."""
    return np.array([np.bincount(own, weights, ticks + 2)[:-1] for own in needs], float)


def _filled(budgets: np.ndarray, ticks: int, cores: int) -> np.ndarray:
    """With spare or lacking time shared in proportion. There must be a process for each core."""
    budgets = budgets.copy()
    while (spare := cores * ticks - budgets.sum()) != 0:
        room = budgets * (budgets < ticks)
        shares = np.trunc(spare * room / room.sum()).astype(int)
        if not shares.any():
            shares[room.argmax()] = np.sign(spare)
        budgets = np.minimum(budgets + shares, ticks)
    return budgets
