"""Shares the work among the lanes and, once there is a plan, the methods that shorten it.

Each job counts its work, and the one that is furthest behind its share goes next. No clock is
read, so the same task always gets the same search.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import inline, nogil, wide
from cope_gym.live.clock import count_expansion
from cope_gym.live.graph import GOAL, NONE
from cope_gym.live.rules import may_expand
from cope_gym.live.space import Space
from cope_gym.live.tree import propagate, reachable, setting_out, take_reached
from cope_gym.pddl.search import elimination, neighbourhood
from cope_gym.pddl.search.best_first import step
from cope_gym.pddl.search.elimination import Elimination, eliminate
from cope_gym.pddl.search.evaluation import MOST_SUBGOALS, Heuristics
from cope_gym.pddl.search.frontier import enter, has_visited, is_exhausted
from cope_gym.pddl.search.lanes import BY_TIME, MAIN, WIDTH, Lanes
from cope_gym.pddl.search.lookahead import MOST_STEPS, Lookahead
from cope_gym.pddl.search.model import STEP_WORK, Model
from cope_gym.pddl.search.neighbourhood import Neighbourhood, explore
from cope_gym.pddl.search.plan import Plan
from cope_gym.pddl.search.restarts import is_finished, restart_ahead, restart_at_root

STOPPED, PAUSED, BUSY, NEEDS_ROOM = range(4)  # How a call of `think` has ended.
ELIMINATION, NEIGHBOURHOOD = WIDTH + 1, WIDTH + 2  # The jobs that are not lanes.
# The jobs' shares of the work, before a plan is known and after.
SHARES = np.array([[4, 3, 3, 0, 0], [2, 1, 4, 30, 4]], np.float64)
_SLICE = 50_000  # The work in one call, which takes a fraction of a millisecond.
# Once the main lane has no nodes, the work of so many evaluations counts as an expansion.
_EVALUATIONS = 8

HEAD = np.dtype(
    [
        ("spent", "f8", (SHARES.shape[1],)),  # Each job's work, divided by its share.
        # The last job's `spent` when it was chosen. An idle job is raised to this, so that it saves
        # up no credit.
        ("turn", "f8"),
        ("unpaid", "i8"),  # The work since the last expansion, while the main lane has no nodes.
    ]
)


class Portfolio(NamedTuple):
    head: np.ndarray  # [1] HEAD
    shares: np.ndarray
    lookahead: Lookahead
    elimination: Elimination
    neighbourhood: Neighbourhood
    plan: Plan  # For `restart_ahead`.


@inline
def room_needed(model: Model, lanes: Lanes, portfolio: Portfolio) -> tuple[int, int, int, int]:
    """The states, edges, visits and entries of the pool that there may be after one more step."""
    path = MOST_STEPS + portfolio.elimination.head[0].length + 2
    pooled = lanes.head[0].pooled + 2 * len(model.durations) + MOST_SUBGOALS + 3
    visits = lanes.head[0].visits + 1
    return model.registry.size[0] + path, model.head[0].steps + path, visits, pooled


@nogil  # This releases the GIL, so that the threads that carry out actions can run.
def think(
    space: Space, model: Model, heuristics: Heuristics, lanes: Lanes, portfolio: Portfolio
) -> int:
    """Do a slice of work. Only after STOPPED and PAUSED are the labels and lists up to date."""
    graph, tree, head, done = space.graph, space.tree, portfolio.head[0], 0
    while True:
        if tree.head[0].queued and not propagate(graph, tree, space.clock[0]):
            return BUSY
        done += _take_reports(space, model, lanes)
        job = MAIN
        if lanes.lanes[MAIN].pending == NONE:
            if tree.head[0].reached:
                return BUSY
            job = _choose(space, model, lanes, portfolio)
            space.turn[0].exhausted = job == NONE
            if not may_expand(space) or job == NONE:
                return STOPPED
        if done >= _SLICE:
            return BUSY if lanes.lanes[MAIN].pending != NONE else PAUSED
        states, steps, visits, pooled = room_needed(model, lanes, portfolio)
        if states > min(len(graph.nodes), len(model.registry.states)) or steps > len(graph.edges):
            return NEEDS_ROOM
        if visits > len(lanes.visits) or pooled > len(lanes.pool):
            return NEEDS_ROOM

        planned = tree.head[0].goal != NONE
        if job == ELIMINATION:
            work = eliminate(space, model, portfolio.elimination)
        elif job == NEIGHBOURHOOD:
            work = explore(space, model, portfolio.neighbourhood)
        elif job != MAIN and planned and is_finished(space, lanes, job):
            if lanes.lanes[job].arrived:
                neighbourhood.start_again(portfolio.neighbourhood)
            work = restart_ahead(space, lanes, portfolio.plan, job)
        else:
            work = step(space, model, heuristics, lanes, portfolio.lookahead, job)
        done += work + 1
        head.turn = max(head.spent[job], head.turn)
        head.spent[job] = head.turn + work / portfolio.shares[wide(planned), job]
        if job != MAIN and is_exhausted(lanes, MAIN):  # Time must pass on a simulated clock.
            head.unpaid += work
            if head.unpaid > _EVALUATIONS * heuristics.ff.result[0].work:
                head.unpaid = 0
                count_expansion(space.clock[0])


@inline
def _take_reports(space: Space, model: Model, lanes: Lanes) -> int:
    """Enter in the main lane some of the nodes that have new labels. Returns the work.

    One that the lane has not visited becomes its pending node, and so does such a root.
    """
    graph, tree, main, head = space.graph, space.tree, lanes.lanes[MAIN], lanes.head[0]
    root, time, work = tree.head[0].root, setting_out(tree, space.clock[0]), 0
    if head.epoch != tree.head[0].epoch:  # The tree reports every open node again.
        head.epoch = tree.head[0].epoch
        for place in range(main.first, main.end):
            if lanes.orders[place] == BY_TIME:
                lanes.open_lists.lists[place].size = 0
    if has_visited(lanes, MAIN, root):
        head.at_root = lanes.visit_of[root, MAIN]
    elif main.pending == NONE and GOAL < graph.nodes[root].estimate < np.inf:
        main.pending = root
    while tree.head[0].reached and main.pending == NONE and work < _SLICE:
        node, work = take_reached(tree), work + STEP_WORK // 4
        if graph.nodes[node].closed or not reachable(tree, node, time):
            continue
        if has_visited(lanes, MAIN, node):
            enter(space, lanes, model.head[0].typical, MAIN, lanes.visit_of[node, MAIN])
        else:
            main.pending = node
    return work


@inline
def _choose(space: Space, model: Model, lanes: Lanes, portfolio: Portfolio) -> int:
    """The job that goes next, or NONE if there is nothing left to think about."""
    tree, spent = space.tree.head[0], portfolio.head[0].spent
    if tree.goal == tree.root:
        return NONE
    planned, searching = tree.goal != NONE, not is_exhausted(lanes, MAIN)
    chosen = MAIN if searching else NONE
    # The main lane goes first, so that any plan costs at least one expansion on a simulated clock.
    if searching and not space.clock[0].expansions:
        return MAIN
    for job in range(MAIN + 1, len(spent)):
        is_behind = chosen == NONE or spent[job] < spent[chosen]
        if not (is_behind and portfolio.shares[wide(planned), job]):
            continue
        if job == ELIMINATION:
            ready = elimination.has_work(space, portfolio.elimination)
        elif job == NEIGHBOURHOOD:
            ready = neighbourhood.has_work(portfolio.neighbourhood)
        else:
            # Half of the states are kept for the main lane, which makes better use of them.
            ready = searching and 2 * model.registry.size[0] < model.head[0].max_states
            if ready and not planned:
                restart_at_root(space, lanes, job)
                ready = not is_exhausted(lanes, job)
        if ready:
            chosen = job
    return chosen
