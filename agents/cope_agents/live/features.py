"""The features of the agent `auto`: *traits* of the problem, and *signs* for or against a step.

No feature has a unit, or costs more on a larger graph. Each is shifted and scaled so that it is
about 0 on the training problems and varies by about 1, and is bounded so that an odd problem cannot
take it far beyond those.
"""

import math

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inline, inner
from cope_gym.live.clock import departure
from cope_gym.live.graph import has_edge
from cope_gym.live.route import first_step
from cope_gym.live.space import Space
from cope_gym.live.statistics import ORDER_COUNT
from cope_gym.live.tree import arrival, reachable, setting_out

_SAMPLE, _RECENT = 192, 48  # Shares are taken of so many nodes from all, and from the newest.
_PRIOR_STEPS = 3  # A forecast starts as if so many typical steps had lowered h by their duration.
_MOST_STEEPNESS = 20.0
_TINY = 1e-15  # No time is taken to be less than this share of the deadline.

TRAITS = (
    "constant",
    "stall",  # The expansions since the lowest h fell.
    "one_way",  # The share of expansions that found no step back.
    "danger",  # The share of dead ends.
    "steepness",  # See `steepness`.
    "flat",  # The share of steps that leave h as it is.
    "duplicates",  # The share that lead to a known state.
    "descents",  # The share of expansions that found a lower h.
    "branching",
    "scheduled",  # Whether steps have windows that matter.
    "instant",  # Whether steps take no time, as when jobs overlap.
    "budget",  # The expansions left, divided by the steps to go.
    "leisure",  # The time left, divided by the steps to go.
    "length",  # The steps to go.
)
# These describe the node that the agent heads for, and the first step towards it.
SIGNS = (
    "always",
    "certainty",  # How little of the weight of the best nodes lies behind other steps.
    "share",  # The share of all open nodes that lie behind the step.
    "recent",  # The share of the newest nodes that do.
    "agreement",  # The share of the environment's orders that favour it.
    "depth",  # The steps to the node, which is how far ahead the search has looked.
    "covered",  # g / (g + h)
    "slack",  # The share of the time left that g + h does not need.
    "forecast",  # The same, if h goes on falling as it has since the start.
    "spare",  # That time in typical durations, which a wrong step would draw on.
    "speed",  # h's fall per expansion, times the expansions left, over the lowest h yet.
    "way_back",  # 1 if the step can be undone, -1 if not, and 0 if that is not known.
    "turning",  # Whether it undoes the last step.
    "step_error",  # By how much it raises g + h.
    "closing",  # How near the path is to its latest start.
    "elapsed",  # The share of the deadline that has passed.
)
TRAIT = np.dtype([(name, "f8") for name in TRAITS])
SIGN = np.dtype([(name, "f8") for name in SIGNS])


@inline
def steepness(totals: Record) -> float:
    """Return |change of h| per unit of duration, over the steps that change h.

    Divided by this, an estimate is the same however its author scaled it.
    """
    ratio = (totals.change + totals.typical) / (totals.change_duration + totals.typical)
    return min(max(ratio, 1 / _MOST_STEEPNESS), _MOST_STEEPNESS)


@inline
def _within(value: float, most: float) -> float:
    return min(max(value, -most), most)


@inline
def _times(space: Space, node: int) -> tuple[float, float, float, float]:
    """Return the node's g, its h / steepness, the time left and the expansions left."""
    clock, tree = space.clock[0], space.tree
    g = arrival(tree.labels[node], setting_out(tree, clock)) - departure(clock)
    h = space.graph.nodes[node].estimate / steepness(space.statistics.totals[0])
    left = max(clock.deadline - departure(clock), _TINY * clock.deadline)
    return max(g, 0.0), h, left, left / max(clock.pace, _TINY * clock.deadline)


@inner
def measure_traits(space: Space, node: int, out: Record) -> None:
    """Write the `TRAITS`. The steps to go are estimated from `node`, a good open node."""
    totals, size = space.statistics.totals[0], space.graph.size[0]
    done, steps = max(space.clock[0].expansions, 1), max(size.steps, 1)
    g, h, left, expansions_left = _times(space, node)
    to_go = (g + h) / totals.typical + 1
    out.constant = 1
    out.stall = min(math.log(1 + max(done - totals.lowest_at, 0)), 7) / 2 - 1.3
    out.one_way = 1 - 2 * min((totals.ways_back + 0.25) / (done - 0.5), 1)
    out.danger = 3 * math.sqrt(min(totals.dead_ends / done + totals.doomed / steps, 0.5)) - 0.8
    out.steepness = _within(1.5 * math.log(steepness(totals)), 2)
    out.flat = min(4 * totals.flat / steps, 2.6) - 0.6
    out.duplicates = _within(4 * (0.65 - (size.states - 1) / steps), 2)
    out.descents = _within(4 * (totals.descents / done - 0.65), 2)
    out.branching = _within(1.3 * math.log(steps / done / 4), 2)
    out.scheduled = 2 * totals.scheduled / (totals.scheduled + 0.01 * steps)
    out.instant = 2 * totals.instant / (totals.instant + 0.05 * steps)
    out.budget = _within(0.7 * math.log(expansions_left / to_go / 20), 2.5)
    out.leisure = _within(1.5 * math.log(left / totals.typical / to_go / 2), 2)
    out.length = _within(math.log(to_go / 15), 2)


@inner
def measure_signs(space: Space, findings: Record, node: int, doubt: float, out: Record) -> None:
    """Write the `SIGNS` for the first step to `node`.

    `doubt` is the softmax weight of the best nodes whose paths begin with another step.
    """
    graph, tree, clock, totals = space.graph, space.tree, space.clock[0], space.statistics.totals[0]
    root, typical = tree.head[0].root, totals.typical
    edge, label, steep = first_step(tree, node), tree.labels[node], steepness(totals)
    step, after = graph.edges[edge], graph.nodes[graph.edges[edge].target]
    g, h, left, expansions_left = _times(space, node)
    out.always = 1
    out.certainty = -0.6 * math.log(doubt + 0.01) - 1.2
    share, recent = support_for(space, edge)
    out.share, out.recent = 3 * (share - 0.5), 3 * (recent - 0.6)
    out.agreement = -2.0
    for order in range(ORDER_COUNT):
        out.agreement += 3 * (findings.step[order] == edge) / ORDER_COUNT
    out.depth = min(math.log(max(label.depth - tree.labels[root].depth, 1)), 3.5) - 1.5
    out.covered = 4 * g / (g + h + typical) - 1.3
    out.slack = 3 * (max(1 - (g + h) / left, -0.3) - 0.4)
    prior, fall = _PRIOR_STEPS * typical, max(totals.first_estimate / steep - h, 0)
    rest = h * (totals.travelled + g + prior) / (fall + prior)
    out.forecast = 2 * (max(1 - (g + rest) / left, -0.7) - 0.2)
    spare = (left - g - h) / typical
    out.spare = _within(0.7 * math.copysign(math.log(1 + abs(spare)), spare) - 1.5, 2)
    pace = max(totals.first_estimate - totals.lowest, 0) / max(clock.expansions, 1)
    speed = pace * expansions_left / (max(totals.lowest, 0) + typical * steep)
    out.speed = min(0.6 * math.log(1 + speed), 3.5) - 1.5
    out.way_back = 1 if has_edge(graph, step.target, root) else -1 if after.closed else 0
    out.turning = 2 * (step.target == totals.previous)
    rise = step.duration + (after.estimate - graph.nodes[root].estimate) / steep
    out.step_error = _within(rise / typical, 2.5) - 0.5
    out.closing = 4 / (2 + max(label.latest - setting_out(tree, clock), 0) / typical)
    out.elapsed = 3 * min(departure(clock) / clock.deadline, 1) - 0.7


@inner
def support_for(space: Space, edge: int) -> tuple[float, float]:
    """The shares of all open nodes, and of the newest nodes, that lie behind a first step."""
    states = space.graph.size[0].states
    of_all = _share(space, edge, 0, 1 + states // _SAMPLE, True)
    return of_all, _share(space, edge, max(states - _RECENT, 0), 1, False)


@inline
def _share(space: Space, edge: int, first: int, stride: int, only_open: bool) -> float:
    """Return the share of the reachable nodes whose path begins with `edge`.

    It samples every `stride`-th node, from the newest back to the node `first`.
    """
    tree, behind, seen = space.tree, 1, 1
    time = setting_out(tree, space.clock[0])
    for node in range(space.graph.size[0].states - 1, first - 1, -stride):
        counts = reachable(tree, node, time) and not (only_open and space.graph.nodes[node].closed)
        if counts and node != tree.head[0].root:
            seen += 1
            behind += first_step(tree, node) == edge
    return behind / seen
