"""Evaluating a node: its relaxed plan, its preferred moves, its keys, and how urgent it is."""

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inline, inner, wide
from cope_gym.kernel.rng import scramble
from cope_gym.live.graph import NONE
from cope_gym.pddl.heuristics.ff import DEAD_END, supporting_operator
from cope_gym.pddl.heuristics.landmarks import count_landmarks
from cope_gym.pddl.heuristics.novelty import measure_novelty
from cope_gym.pddl.search.lookahead import look_ahead
from cope_gym.pddl.search.open_lists import MAX_KEY, boost, push
from cope_gym.pddl.temporal.frontier import (
    GREEDY,
    GREEDY_PREFERRED,
    LANDMARKS_PREFERRED,
    LISTS,
    NOVEL,
    TIMED,
    TIMED_PREFERRED,
    UNEVALUATED,
    Frontier,
)
from cope_gym.pddl.temporal.paths import Paths
from cope_gym.pddl.temporal.planning_graph import NEVER, find_needs, timed_plan
from cope_gym.pddl.temporal.schedule import ready
from cope_gym.pddl.temporal.windows import fit

_BOOST = 100  # The extra turns that progress earns for the preferred lists.
_WEIGHT = 1.2  # The timed lists order by makespan + this weight * the relaxed plan's durations.
_MOVE = 1 / 8  # There, a move also counts as so many typical durations, since some take no time.
_LEVELS = 64  # Their keys have this many levels for each typical duration.
_DRAWS = 1024  # A shuffle delays a move's rank by one of so many parts of a typical duration.
_TIES = 12  # The low bits of a key, which break ties.
# A real plan takes longer than a relaxed one. The agent allows for this many times as long.
_CAUTION = 4.0
# However urgent a window is, the agent first thinks for up to this share of the time until it
# closes.
_PATIENCE = 0.02


@inner
def evaluate(paths: Paths, frontier: Frontier, node: int, count: int) -> float:
    """Enter a node in the open lists. Its path must be the schedule's `count` entries.

    Returns an estimate of the ticks that remain after the path's makespan, or infinity.
    """
    head, visit, graph = frontier.head[0], frontier.visits[node], frontier.graph
    state = paths.registry.states[paths.nodes[node].state]
    schedule, times = paths.schedule, paths.schedule.head[0]
    cutoff = min(times.cutoff, head.bound)
    visit.others, visit.hopeless = 0, False
    step = head.move_weight * head.typical
    visit.length = timed_plan(graph, paths.moves, schedule, state, cutoff, step)
    head.work += graph.outlook[0].work
    if visit.length == DEAD_END or times.makespan > cutoff:
        visit.hopeless = visit.length == DEAD_END and not graph.outlook[0].too_late
        head.pressed |= not visit.hopeless
        head.refuted |= node == head.planted
        return np.inf
    finish = max(graph.timings[graph.ff.relaxation.goal].time, times.makespan)
    _note_urgency(paths, frontier, node, count, finish)
    visit.preferred = head.pooled
    _list_preferred(paths, frontier)
    _push(paths, frontier, node, finish)
    if head.looks_ahead:
        parts = frontier.lookahead, paths.classical, frontier.generator, graph.ff
        head.steps, work = look_ahead(*parts, state, head.planted)
        head.ahead, head.taken, head.work = node if head.steps > 1 else NONE, 0, head.work + work
    # The relaxed plan's moves would overlap more than real ones can, but some will.
    return (finish - times.makespan + graph.ff.result[0].cost) / 2


@inline
def _key(major: int, minor: float) -> int:
    return wide(major) << _TIES | wide(min(max(minor, 0), 2**_TIES - 1))


@inline
def _landmarks_left(paths: Paths, frontier: Frontier, node: int) -> int:
    before, reached = frontier.reached[paths.nodes[node].parent], frontier.reached[node]
    state = paths.registry.states[paths.nodes[node].state]
    return count_landmarks(frontier.landmarks, state, before, reached)


@inline
def _push(paths: Paths, frontier: Frontier, node: int, finish: float) -> None:
    """Compute an evaluated node's keys, and enter it in every open list."""
    head, visit, lists = frontier.head[0], frontier.visits[node], frontier.lists
    left = _landmarks_left(paths, frontier, node)
    state = paths.registry.states[paths.nodes[node].state]
    if visit.length < head.lowest[0] or left < head.lowest[1]:
        head.lowest[0] = min(visit.length, head.lowest[0])
        head.lowest[1] = min(left, head.lowest[1])
        head.progress_at = head.work
        boost(lists, 0, LISTS, _BOOST)
    greedy = _key(visit.length, (finish - head.since) / head.typical / _MOVE)
    work = paths.schedule.head[0].makespan - head.since + _WEIGHT * frontier.graph.ff.result[0].cost
    timed = wide(min(_LEVELS * (max(work, 0.0) / head.typical + _MOVE * visit.length), MAX_KEY))
    partition = (head.planted << 32) + left
    width, _, read = measure_novelty(frontier.novelty, partition, state, state, False)
    head.work += read // 8
    push(lists, GREEDY_PREFERRED, greedy, node)
    push(lists, GREEDY, greedy, node)
    push(lists, TIMED_PREFERRED, timed, node)
    push(lists, TIMED, timed, node)
    push(lists, LANDMARKS_PREFERRED, _key(left, visit.length), node)
    push(lists, NOVEL, _key(_key(width, left), visit.length), node)


@inner
def defer(paths: Paths, frontier: Frontier, node: int, like: int, before: int) -> None:
    """Queue a node for later evaluation, with the h of the node `like` plus `before` moves."""
    visit, model = frontier.visits[node], frontier.visits[like]
    visit.length, visit.act_by = model.length + before, model.act_by
    visit.last_call, visit.preferred, visit.hopeless = model.last_call, UNEVALUATED, False
    _landmarks_left(paths, frontier, node)
    push(frontier.lists, GREEDY_PREFERRED, _key(visit.length, 0), node)


@inline
def _list_preferred(paths: Paths, frontier: Frontier) -> None:
    """Append the preferred moves to the pool, in the order in which to try them.

    Those that a closing window depends on come first, and the others follow by their earliest
    start.
    """
    head, graph, pool, ranks = frontier.head[0], frontier.graph, frontier.pool, frontier.ranks
    ff, moves, schedule, first = graph.ff, paths.moves, paths.schedule, frontier.head[0].pooled
    preferred = ff.preferred[: ff.result[0].preferred]
    for move in preferred:
        start = max(schedule.head[0].origin, ready(schedule, moves, move))
        ranks[move] = NEVER + fit(moves.windows, move, start, moves.table[move].least)[0]
        if head.shuffles:
            draw = wide(scramble(np.uint64((head.planted << 32) + move))) % _DRAWS
            ranks[move] += head.typical * draw / _DRAWS
    find_needs(graph)
    for subgoal in ff.subgoals[: ff.result[0].subgoals]:
        timing, move = graph.timings[subgoal], supporting_operator(ff, subgoal)
        if move >= 0 and timing.needed < NEVER:
            ranks[move] = min(ranks[move], timing.needed)
    for move in preferred:
        place, head.pooled = head.pooled, head.pooled + 1
        while place > first and ranks[pool[place - 1]] > ranks[move]:
            pool[place], place = pool[place - 1], place - 1
        pool[place] = move
    pool[head.pooled] = NONE
    head.pooled += 1


@inline
def _note_urgency(paths: Paths, frontier: Frontier, node: int, count: int, finish: float) -> None:
    """Set a node's `act_by` and `last_call`, from the windows of its path and relaxed plan."""
    times, graph, visit = paths.schedule.head[0], frontier.graph, frontier.visits[node]
    since, visit.act_by, visit.last_call = frontier.head[0].since, np.inf, np.inf
    _note_window(visit, since, times.origin, finish, times.cutoff)
    for entry in paths.schedule.entries[times.committed : count]:
        _note_window(visit, since, times.origin, entry.start, entry.latest)
    for subgoal in graph.ff.subgoals[: graph.ff.result[0].subgoals]:
        timing = graph.timings[subgoal]
        if not timing.holds:
            _note_window(visit, since, times.origin, timing.start, timing.latest)


@inline
def _note_window(visit: Record, since: float, now: float, start: float, latest: float) -> None:
    """Lower `act_by` and `last_call` for a move that can start from `start` to `latest`.

    `since` is the tick at which the search began.
    """
    patience = min(_PATIENCE * (latest - since), (latest - start) / 2)
    visit.act_by = min(visit.act_by, max(latest - _CAUTION * (start - now), since + patience))
    visit.last_call = min(visit.last_call, now + latest - start)
