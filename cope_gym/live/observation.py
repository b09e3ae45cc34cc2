"""What a policy is shown of a search. No field has a unit, and all lie in [-1, 1]."""

import math
from typing import Any

import numpy as np

from cope_gym.checks.errors import CopeError
from cope_gym.kernel.compiler.jit import Record, entry_point, inline, inner
from cope_gym.live.graph import (
    NO_WAY,
    NONE,
    ORDER_COUNT,
    OUT_OF_TIME,
    SEARCHING,
    Graph,
    arrival,
    by,
    departure,
)
from cope_gym.live.heap import entry, node_of
from cope_gym.live.orders import is_open, keys
from cope_gym.live.paths import settle

SEARCH_FIELDS = (
    *("time_left", "actions_left", "rate", "expansions_left", "expansions", "need", "moves"),
    *("lowest", "progress", "speed", "stall", "stall_share", "delay", "error"),
    *("descents", "recent_descents", "branching", "duplicates", "dead_ends", "recent_dead_ends"),
    *("ways_back", "lost", "turns", "windows", "instant", "open", "timely", "first_steps"),
    *("acted", "doomed", "flat"),
)
ORDER_FIELDS = (
    *("slack", "spare_actions", "estimate", "depth", "path_error", "lead", "share", "agreement"),
    *("steady", "step_error", "duration", "wait", "closing", "way_back", "turning", "used"),
    "forecast",
)
SEARCH = np.dtype([(name, "f4") for name in SEARCH_FIELDS])
ORDER = np.dtype([(name, "f4") for name in ORDER_FIELDS])
SIZE = len(SEARCH_FIELDS) + ORDER_COUNT * len(ORDER_FIELDS)
_SPLIT, _NOTHING = len(SEARCH_FIELDS), 2**63 - 1


def split_live(observation: Any) -> dict[str, np.ndarray]:
    """An observation of `CoPE-Live-v0` by name, or a batch of them.

    The fields of the whole search have the batch's shape, and the others one more axis, by order.
    """
    vectors = np.asarray(observation)
    if vectors.shape[-1:] != (SIZE,):
        raise CopeError(f"an observation of CoPE-Live-v0 has {SIZE} entries, not {vectors.shape}")
    orders = vectors[..., _SPLIT:].reshape(*vectors.shape[:-1], ORDER_COUNT, len(ORDER_FIELDS))
    fields = {name: vectors[..., index] for index, name in enumerate(SEARCH_FIELDS)}
    return fields | {name: orders[..., index] for index, name in enumerate(ORDER_FIELDS)}


@inline
def _squashed(value: float) -> float:
    return value / (1 + abs(value))


@inline
def _scaled(value: float, most: float) -> float:
    """On a logarithmic scale that keeps the sign, and ends at `most`."""
    return math.copysign(math.log(1 + min(abs(value), most)) / math.log(1 + most), value)


@entry_point
def observe(graph: Graph, out: np.ndarray) -> int:
    """Find each order's best node, and end the search if there is none. Returns the status.

    `out` is [SIZE] zeros, and stays so once the search has ended.
    """
    head = graph.head[0]
    if head.status != SEARCHING:
        return head.status
    count, timely = _survey(graph)
    if not count:
        settle(graph)  # The known paths have closed, but others may be open.
        count, timely = _survey(graph)
    if head.status == SEARCHING and not count:
        head.status = OUT_OF_TIME if head.late or not by(head.free, head.deadline) else NO_WAY
    if head.status == SEARCHING:
        _describe_search(graph, out[:_SPLIT].view(SEARCH)[0], count, timely)
        orders = out[_SPLIT:].view(ORDER)
        for order in range(ORDER_COUNT):
            _describe_order(graph, orders[order], order, count)
    return head.status


@inner
def _survey(graph: Graph) -> tuple[int, int]:
    """Count the open nodes and the timely ones, and in `queue` those behind each first step."""
    head, nodes, time = graph.head[0], graph.nodes, departure(graph.head[0])
    root, best, rival, count, timely = nodes[head.root], head.best, head.rival, 0, 0
    if root.edges == NONE:
        return 0, 0
    for place in range(root.end - root.edges):
        graph.queue[place] = 0
    for order in range(ORDER_COUNT):
        best[order] = rival[order] = _NOTHING
    for index in range(head.states):
        node = nodes[index]
        if not is_open(node, time):
            continue
        count += 1
        timely += by(arrival(node, time) + node.estimate, head.deadline)
        graph.queue[node.first - root.edges] += 1
        all_keys = keys(head, node, time)
        for order in range(ORDER_COUNT):
            own = entry(all_keys[order], index)
            if own < rival[order]:
                if best[order] == _NOTHING or nodes[node_of(best[order])].first != node.first:
                    rival[order] = max(own, best[order])
                best[order] = min(own, best[order])
    for order in range(ORDER_COUNT):
        head.leader[order] = node_of(best[order])
    return count, timely


@inner
def _describe_search(graph: Graph, seen: Record, count: int, timely: int) -> None:
    head, typical, done = graph.head[0], graph.head[0].typical, graph.head[0].expansions
    root, first = graph.nodes[head.root], graph.nodes[0].estimate
    left = max(head.deadline - departure(head), 1e-9 * head.deadline)
    pace = max(head.pace, 1e-15 * head.deadline)
    seen.time_left = left / head.deadline
    seen.actions_left = _scaled(left / typical, 256)
    seen.rate = _scaled(typical / pace, 128)
    seen.expansions_left = _scaled(left / pace, 16384)
    seen.expansions = _scaled(done, 8192)
    seen.need = _squashed(2 * root.estimate / left)
    seen.moves = _scaled(head.moves, 128)
    seen.lowest = _scaled(head.lowest / typical, 64)
    seen.progress = 1 - head.lowest / first if first > 0 else 0
    # What the estimate would fall by in the time left, at its speed so far, beside what it must.
    fall = (first - head.lowest) / done * left / pace
    seen.speed = _scaled(fall / (head.lowest + typical), 256)
    seen.stall = _scaled(done - head.lowest_at, 2048)
    seen.stall_share = (done - head.lowest_at) / done
    seen.delay = min(head.delay / 7, 1)
    seen.error = _squashed(2 * head.error / max(done - head.dead_ends, 1) / typical)
    seen.descents, seen.recent_descents = head.descents / done, head.recent_descents
    seen.branching = _scaled((head.states - 1) / done, 32)
    seen.duplicates = 1 - (head.states - 1) / head.steps
    seen.dead_ends, seen.recent_dead_ends = head.dead_ends / done, head.recent_dead_ends
    seen.doomed, seen.flat = math.sqrt(head.doomed / head.steps), head.flat / head.steps
    seen.ways_back = head.ways_back / max(done - 1, 1)
    if head.acted:
        head.lost += (max(1 - count / head.open, 0) - head.lost) / min(head.moves, 4)
    head.open = count
    seen.lost, seen.turns, seen.acted = head.lost, head.turns, head.acted
    seen.windows, seen.instant = head.windows / head.steps, 1 - head.timed / head.steps
    seen.open, seen.timely = _scaled(count, 16384), timely / count
    ways = 0
    for place in range(root.end - root.edges):
        ways += graph.queue[place] > 0
    seen.first_steps = 1 / ways


@inner
def _describe_order(graph: Graph, seen: Record, order: int, count: int) -> None:
    head, nodes, typical, time = (
        graph.head[0],
        graph.nodes,
        graph.head[0].typical,
        departure(graph.head[0]),
    )
    root, best = nodes[head.root], nodes[head.leader[order]]
    step, left = graph.edges[best.first], max(head.deadline - time, 1e-9 * head.deadline)
    way, after = arrival(best, time) - time, nodes[step.target]
    total = way + best.estimate
    seen.slack = max(1 - total / left, -1)
    fall = max(nodes[0].estimate - best.estimate, 0) + 3 * typical
    rest = best.estimate * (head.travelled + way + 3 * typical) / fall
    seen.forecast = max(1 - (way + rest) / left, -1)
    seen.spare_actions = _scaled((left - total) / typical, 128)
    seen.estimate = _scaled(best.estimate / typical, 64)
    seen.depth = _scaled(best.depth, 64)
    seen.path_error = _squashed(2 * (total - root.estimate) / (way + typical))
    seen.lead = 1
    if head.rival[order] != _NOTHING:
        rival = keys(head, nodes[node_of(head.rival[order])], time)[order]
        seen.lead = _squashed(4 * math.log(rival / keys(head, best, time)[order]))
    seen.share = graph.queue[best.first - root.edges] / count
    for other in range(ORDER_COUNT):
        seen.agreement += (nodes[head.leader[other]].first == best.first) / ORDER_COUNT
    if head.favourite[order] != best.first:
        head.favourite[order], head.favoured_at[order] = best.first, head.expansions
    seen.steady = _scaled(head.expansions - head.favoured_at[order], 1024)
    seen.step_error = _squashed((step.duration + after.estimate - root.estimate) / typical)
    seen.duration = _squashed(step.duration / typical)
    seen.wait = _scaled(max(graph.windows[step.window].earliest - time, 0) / typical, 16)
    seen.closing = 1 - _scaled((best.latest - time) / typical, 16)
    if after.edges != NONE:
        seen.way_back = -1
        for index in range(after.edges, after.end):
            if graph.edges[index].target == head.root:
                seen.way_back = 1
    seen.turning, seen.used = step.target == head.previous, order == head.order
