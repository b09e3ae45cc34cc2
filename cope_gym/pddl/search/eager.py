"""Expanding a PDDL task's states as `CoPE-Live-v0` does: every successor, in the agent's order."""

from time import perf_counter

import numpy as np

from cope_gym.kernel.compiler.jit import entry_point
from cope_gym.live.graph import GOAL, NONE
from cope_gym.live.open_list import BUSY, Heap, take_next
from cope_gym.live.rules import absorb
from cope_gym.live.space import FULL, Space
from cope_gym.pddl.heuristics.ff import COSTS, FF, relaxed_plan
from cope_gym.pddl.search.base import TaskExpander
from cope_gym.pddl.search.model import Model, generate, write_edge
from cope_gym.pddl.states.registry import hash_of
from cope_gym.pddl.states.successors import applicable, sort_operators

_STOPPED, _PAUSED, _NEEDS_ROOM, _NO_ROOM = range(4)  # How a call of `_expand` has ended.
_SLICE = 5_000_000  # The work in one call of `_expand`, after which Ctrl-C can act.


class EagerExpander(TaskExpander):
    """A compiled equivalent of `PythonExpander` on the problem's `steps` and `estimate`."""

    cost = 64.0

    def think(self, stop: float) -> bool:
        workspace = self._workspace
        while True:
            space, heap = workspace.space, workspace.open_list.heap  # type: ignore[attr-defined]
            end = _expand.unchecked(space, heap, self._model, self._ff, self._states.remembered)
            if end == _NEEDS_ROOM:
                states, steps, _ = space.graph.size.item(0)
                most = len(self._model.durations) + 1
                if not self._make_room(states + most, steps + most):
                    return True
            elif end != _PAUSED:
                if end == _NO_ROOM:
                    workspace.give_up(FULL)
                return True
            elif perf_counter() >= stop:
                return False


@entry_point
def _expand(space: Space, heap: Heap, model: Model, ff: FF, remembered: np.ndarray) -> int:
    """Expand nodes for one slice of work, and return the reason for stopping.

    `remembered` is the cache of heuristic values, `StateSpace.remembered`.
    """
    graph, registry, head, work = space.graph, model.registry, model.head[0], 0
    while work < _SLICE:
        room = min(len(graph.nodes), len(registry.states)) - registry.size[0]
        if min(room, len(graph.edges) - head.steps) <= len(model.durations):
            return _NEEDS_ROOM
        node, work = take_next(space, heap), work + 1000
        if node == NONE:
            return _STOPPED
        if node == BUSY:
            continue
        operators = model.applicable[
            : applicable(model.generator, registry.states[node], model.applicable)[0]
        ]
        sort_operators(operators)
        for operator in operators:
            known, child = registry.size[0], generate(graph, model, node, operator)
            if child < NONE:
                return _NO_ROOM
            if child == known and graph.nodes[child].estimate != GOAL:
                key = hash_of(registry.states[child])
                entry = remembered[key & len(remembered) - 1]
                if entry.hash != key:
                    relaxed_plan(ff, registry.states[child], COSTS)
                    entry.hash, entry.cost, work = key, ff.result[0].cost, work + ff.result[0].work
                graph.nodes[child].estimate = entry.cost * head.action_time
            if child != NONE:
                write_edge(graph, model, operator, child)
        absorb(space, node, registry.size[0], head.steps, True)
    return _PAUSED
