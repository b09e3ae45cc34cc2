"""A built-in problem, as an ordinary search problem and as the compiled side of a search."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cope_gym.checks import values
from cope_gym.families.base import check_seed
from cope_gym.kernel.compiler.jit import Record, entry_point, inline, wide
from cope_gym.kernel.compiler.ownership import OwnsArrays
from cope_gym.kernel.rng import scramble
from cope_gym.live import catalogue
from cope_gym.live.catalogue import MODULES, PROBLEMS
from cope_gym.live.graph import FULL, GOAL, NONE, Graph, enlarged, with_room
from cope_gym.live.problem import Step
from cope_gym.live.problems.common import MOST_STEPS, OFFERS
from cope_gym.live.problems.grid import CELLS, WIDTH
from cope_gym.live.rules import SIMULATED, absorb, take_next

SLACK = 1.1, 5.0  # The deadline, in durations of a good plan.
THINKING = 2.0, 64.0  # The expansions in the time of one of that plan's actions.


class BuiltIn(OwnsArrays):
    """`scale` multiplies every estimate."""

    def __init__(self, name: str) -> None:
        self.name, self.kind, self.start, self.scale = name, PROBLEMS.index(name), 0, 1.0
        self.memory = np.zeros(MODULES[self.kind].WORLD.itemsize, np.uint8)

    def steps(self, state: int) -> Iterator[Step]:
        out = np.zeros(1, OFFERS)[0]
        _steps.unchecked(self.kind, self.memory, int(state), out)
        for action, *rest in zip(
            *(out[f][: out["count"]].tolist() for f in Step._fields), strict=True
        ):
            yield Step(MODULES[self.kind].ACTIONS[action], *rest)

    def estimate(self, state: int) -> float:
        return self.scale * _estimate.unchecked(self.kind, self.memory, int(state))

    def is_goal(self, state: int) -> bool:
        return self.estimate(state) == 0

    def board(self, state: int, searched: Iterable[int]) -> list[str]:
        """The state as lines of text. On a grid, the cells of the `searched` ones are dotted."""
        module = MODULES[self.kind]
        rows = [list(row) for row in module.board(self.memory.view(module.WORLD)[0], int(state))]
        for cell in {each % CELLS for each in searched} if hasattr(module, "grid") else ():
            if rows[cell // WIDTH][cell % WIDTH] == " ":
                rows[cell // WIDTH][cell % WIDTH] = "."
        return ["".join(row) for row in rows]

    def __repr__(self) -> str:
        return f"<the problem {self.name}>"


def make_problem(name: str, seed: int) -> tuple[BuiltIn, float, float]:
    """One of `PROBLEMS` as `(problem, deadline, rate)`, just as `CoPE-Live-v0` plays that seed.

    >>> problem, deadline, rate = make_problem("maze", seed=0)
    >>> problem.is_goal(problem.start)
    False
    """
    problem = BuiltIn(values.choice(name, "problem", PROBLEMS))
    problem.start, deadline, rate = _deal.unchecked(problem.kind, problem.memory, check_seed(seed))
    return problem, deadline, rate


@inline
def _log_uniform(bits: int, span: tuple[float, float]) -> float:
    """Rounded, so that it is the same with any mathematics library."""
    return math.ceil(1024 * span[0] * (span[1] / span[0]) ** (bits % 2**20 / 2**20)) / 1024


@entry_point
def _deal(kind: int, memory: np.ndarray, seed: int) -> tuple[int, float, float]:
    word = scramble(np.uint64(seed << 8 | kind) + np.uint64(1))
    memory[:8].view(np.uint64)[0] = scramble(word)  # Every world begins with its stream.
    slack, thinking = _log_uniform(wide(word), SLACK), _log_uniform(wide(word) >> 20, THINKING)
    while True:
        start, length, count = catalogue.deal(kind, memory, slack)
        if catalogue.estimate(kind, memory, start) > 0:
            return start, slack * length, thinking * count / length


@entry_point
def _steps(kind: int, memory: np.ndarray, state: int, out: Record) -> None:
    catalogue.steps(kind, memory, state, out)


@entry_point
def _estimate(kind: int, memory: np.ndarray, state: int) -> float:
    return catalogue.estimate(kind, memory, state)


class _Index(NamedTuple):
    states: np.ndarray  # [nodes]
    actions: np.ndarray  # [edges]
    table: np.ndarray  # [2 * nodes]: a hash table of the nodes plus 1, by their states
    out: np.ndarray  # [1]


class CompiledExpander(OwnsArrays):
    """Does what `Expander` does, and never leaves compiled code in the middle of a turn."""

    def __init__(self, problem: BuiltIn, graph: Graph, max_states: int) -> None:
        self.problem, self.graph, self._max_states = problem, graph, max_states
        self._index = _Index(
            np.full(1, problem.start), np.empty(0, np.int16), np.empty(0), np.empty(1, OFFERS)
        )
        self._fit()

    @property
    def states(self) -> Any:
        return self._index.states[: self.graph.head[0]["states"]]

    def action(self, edge: int) -> str:
        return MODULES[self.problem.kind].ACTIONS[self._index.actions[edge]]

    def first_estimate(self) -> float:
        return self.problem.estimate(self.problem.start)

    def think(self) -> None:
        problem = self.problem
        while not _think.unchecked(
            self.graph, self._index, problem.kind, problem.memory, problem.scale, self._max_states
        ):
            head = self.graph.head[0]
            wanted = (head[name] + MOST_STEPS for name in ("states", "steps", "windows"))
            self.graph = with_room(self.graph, *wanted)
            self._fit()

    def _fit(self) -> None:
        (states, actions, table, out), graph = self._index, self.graph
        states = enlarged(states, len(graph.nodes))
        if len(table) < 2 * len(states):
            table = np.zeros(2 * len(states), np.int32)
            _enter_all.unchecked(states, table, max(int(graph.head[0]["states"]), 1))
        self._index = _Index(states, enlarged(actions, len(graph.edges)), table, out)


@inline
def _place(states: np.ndarray, table: np.ndarray, state: int) -> int:
    """Where the state is in the table, or belongs."""
    place = wide(scramble(np.uint64(state)) >> np.uint64(1)) & len(table) - 1
    while table[place] and states[table[place] - 1] != state:
        place = place + 1 & len(table) - 1
    return place


@entry_point
def _enter_all(states: np.ndarray, table: np.ndarray, count: int) -> None:
    for node in range(count):
        table[_place(states, table, states[node])] = node + 1


@entry_point
def _think(
    graph: Graph, index: _Index, kind: int, memory: np.ndarray, scale: float, max_states: int
) -> bool:
    """Returns whether the turn is over. If not, the graph needs more room."""
    head, out, states = graph.head[0], index.out[0], index.states
    nodes, edges, windows = len(graph.nodes), len(graph.edges), len(graph.windows) - 1
    while min(nodes - head.states, edges - head.steps, windows - head.windows) >= MOST_STEPS:
        node, count, timed, out.count = take_next(graph), head.states, head.windows, 0
        if node == NONE:
            return True
        catalogue.steps(kind, memory, states[node], out)
        for step in range(out.count):
            place, edge = (
                _place(states, index.table, out.state[step]),
                graph.edges[head.steps + step],
            )
            if not index.table[place]:
                if count == max_states:
                    head.status, head.expansions = FULL, head.expansions + 1
                    return True
                states[count], index.table[place] = out.state[step], count + 1
                estimate = scale * catalogue.estimate(kind, memory, out.state[step])
                graph.nodes[count].estimate = estimate if estimate else GOAL
                count += 1
            edge.duration, edge.target = out.duration[step], index.table[place] - 1
            if out.earliest[step] > 0 or out.latest[step] < np.inf:
                edge.window = timed = timed + 1
                window = graph.windows[timed]
                window.earliest, window.latest = out.earliest[step], out.latest[step]
            index.actions[head.steps + step] = out.action[step]
        absorb(graph, count, head.steps + out.count, SIMULATED)
    return False
