"""The agent `auto` with a deadline: a linear rule whose coefficients depend on the problem.

`features.py` measures *traits* of the problem, and *signs* for or against taking a step now. One
matrix maps the traits to *settings*: the weights of the evaluation function, the parameters for
choosing the node to head for, and a coefficient for each sign. The agent acts if the weighted sum
of the signs is positive. `scripts/tune_auto.py` fits the matrix.
"""

import json
import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cope_agents.adapters.live import LiveAgent, Steering
from cope_agents.live.features import (
    SIGN,
    SIGNS,
    TRAIT,
    TRAITS,
    measure_signs,
    measure_traits,
    steepness,
    support_for,
)
from cope_gym.kernel.compiler.jit import Record, entry_point, inline, wide
from cope_gym.live.clock import departure
from cope_gym.live.graph import NONE, has_edge, leads_only_to
from cope_gym.live.heap import entry, node_of
from cope_gym.live.open_list import BestFirst
from cope_gym.live.orders import BLENDED, CORRECTED, ORDERS, blended_key
from cope_gym.live.route import first_step
from cope_gym.live.search import Choice, Search
from cope_gym.live.space import BLEND, Space
from cope_gym.live.statistics import ORDER_COUNT
from cope_gym.live.tree import is_open, setting_out

_SHIPPED = Path(__file__).with_name("auto.json")

# The matrix gives the logarithm of every setting but the signs' coefficients. The best node to
# expand is not always the best to head for, so three weights get an extra factor in that choice.
_HEADING = "heading_g", "heading_level", "heading_plateau", "temperature"
SETTINGS = (*BLEND.names, *_HEADING, *SIGNS)  # type: ignore[misc]
_SETTING = np.dtype([(name, "f8") for name in SETTINGS])
_FIRST_SIGN, _TERMS = len(SETTINGS) - len(SIGNS), len(BLEND.descr)
_TURN = 0.3  # While it waits, it decides again after so many typical durations.
_POTENTIAL = ORDERS.index("potential")
_PRESSED = 4.0  # For a greedy search, time presses once less than so many times g + h is left.
_BEST_NODES = 128  # The node to head for is one of so many from the top of the open list.


class _Scratch(NamedTuple):
    traits: np.ndarray  # [TRAITS]
    settings: np.ndarray  # [SETTINGS]
    signs: np.ndarray  # [SIGNS]
    keys: np.ndarray  # [_BEST_NODES]


@cache
def shipped_table() -> np.ndarray:
    """Load the fitted matrix [SETTINGS, TRAITS]. The file leaves out its zeros."""
    rows = json.loads(_SHIPPED.read_text(encoding="utf-8"))
    return np.array([[rows[row].get(trait, 0.0) for trait in TRAITS] for row in SETTINGS])


class Auto(LiveAgent):
    """The agent `auto`. It reads the search directly, and keeps no state between decisions."""

    def __init__(self, table: np.ndarray) -> None:
        super().__init__(weights=table.tobytes())
        self._table = table

    def start(self, seeds: Sequence[int]) -> Steering:
        pilot = AutoPilot(self._table)
        return lambda searches, _: list(map(pilot, searches))

    def rehearse(self, search: Search) -> None:
        node = (pilot := AutoPilot(self._table))(search)[0]
        _follows.unchecked(search.space, search.survey.findings, node, pilot.scratch)

    def held(self) -> Any:
        return self.weights


class AutoPilot:
    def __init__(self, table: np.ndarray) -> None:
        self.table = np.array(table, np.float64, order="C")
        sizes = len(TRAITS), len(SETTINGS), len(SIGNS), _BEST_NODES
        self.scratch = _Scratch(*map(np.zeros, sizes))

    def __call__(self, search: Search) -> Choice:
        """Return the next decision. The last `review` must have seen an open node."""
        best = search.candidates()[0][:_BEST_NODES]
        findings = search.survey.findings
        node, execute = _choose.unchecked(search.space, findings, best, self.table, self.scratch)
        if not isinstance(search.workspace.open_list, BestFirst):
            node = search.leader(_POTENTIAL)
            execute = _follows.unchecked(search.space, findings, node, self.scratch)
        return node, BLENDED, execute


@entry_point
def _choose(
    space: Space, findings: np.ndarray, best: np.ndarray, table: np.ndarray, scratch: _Scratch
) -> tuple[int, bool]:
    """Set the turn's blend. Return the node to head for, and whether to start the first step."""
    (traits, settings, signs, keys), found = scratch, findings[0]
    measure_traits(space, found.leader[CORRECTED], traits.view(TRAIT)[0])
    for row in range(len(settings)):
        total = _dot(table[row], traits)
        settings[row] = math.exp(total) if row < _FIRST_SIGN else total
    named, blend = settings.view(_SETTING)[0], settings[:_TERMS].view(BLEND)[0]
    blend.h /= steepness(space.statistics.totals[0])
    blend.stretch /= steepness(space.statistics.totals[0])
    space.turn[0].blend, space.turn[0].length = blend, _TURN
    blend.g *= named.heading_g
    blend.level *= named.heading_level
    blend.plateau *= named.heading_plateau
    node = _leader(space, found, best, blend, keys)
    doubt = _doubt(space, node, best, blend, keys, named.temperature)
    measure_signs(space, found, node, doubt, signs.view(SIGN)[0])
    return node, _is_forced(space, found, node) or _urge(scratch) > 0


@entry_point
def _follows(space: Space, findings: np.ndarray, node: int, scratch: _Scratch) -> bool:
    """Whether to head for `node` in a search that has its own open lists. `_choose` comes first.

    Such a search is greedy, so its plan is far longer than g + h, and the table would wait too
    long. So the agent also takes a step that has most of the search behind it, if the step can be
    undone, or if time presses and no dead end has been seen.
    """
    graph, tree, clock, totals = space.graph, space.tree, space.clock[0], space.statistics.totals[0]
    edge = first_step(tree, node)
    support = max(support_for(space, edge))
    measure_signs(space, findings[0], node, 1 - support, scratch.signs.view(SIGN)[0])
    if _is_forced(space, findings[0], node) or _urge(scratch) > 0:
        return True
    needed = tree.labels[node].span - tree.head[0].root_span + graph.nodes[node].estimate
    pressed = clock.deadline - departure(clock) < _PRESSED * needed
    harmless = pressed and totals.dead_ends == 0 and totals.doomed == 0
    way_back = has_edge(graph, graph.edges[edge].target, tree.head[0].root)
    return support > 1 / 2 and (way_back or harmless)


@inline
def _urge(scratch: _Scratch) -> float:
    return _dot(scratch.settings[_FIRST_SIGN:], scratch.signs)


@inline
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total


@inline
def _leader(space: Space, found: Record, best: np.ndarray, blend: Record, keys: np.ndarray) -> int:
    """The node with the lowest key, of `best` and the survey's leaders. This fills in `keys`."""
    tree, lowest = space.tree, entry(np.inf, found.leader[CORRECTED])
    time = setting_out(tree, space.clock[0])
    for place in range(len(best) + ORDER_COUNT):
        node, key = best[place] if place < len(best) else found.leader[place - len(best)], np.inf
        usable = node != tree.head[0].root and is_open(space.graph, tree, node, time)
        if usable and first_step(tree, node) != NONE:
            key = blended_key(space, node, time, blend)
            lowest = min(lowest, entry(key, node))
        if place < len(best):
            keys[place] = key
    return node_of(lowest)


@inline
def _doubt(
    space: Space, node: int, best: np.ndarray, blend: Record, keys: np.ndarray, temperature: float
) -> float:
    """Return the softmax weight of the best nodes whose first step differs from `node`'s."""
    tree, clock = space.tree, space.clock[0]
    edge, lowest = first_step(tree, node), blended_key(space, node, setting_out(tree, clock), blend)
    width, total, elsewhere = (
        temperature * space.statistics.totals[0].typical * clock.scale,
        1.0,
        0.0,
    )
    for place in range(len(best)):
        if keys[place] < np.inf and best[place] != node:
            weight = math.exp(min(lowest - keys[place], 0.0) / width)
            total += weight
            elsewhere += weight * (first_step(tree, best[place]) != edge)
    return elsewhere / total


@inline
def _is_forced(space: Space, found: Record, node: int) -> bool:
    """Whether the first step towards `node` is the only one worth taking."""
    root, target = space.tree.head[0].root, space.graph.edges[first_step(space.tree, node)].target
    alone = found.complete and found.first_steps == 1
    return alone or leads_only_to(space.graph, root, wide(target))
