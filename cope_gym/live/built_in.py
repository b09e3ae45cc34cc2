"""Wraps the compiled built-in problems in the Python interface of a search problem."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from cope_gym.checks import values
from cope_gym.families.base import check_seed
from cope_gym.kernel.compiler.jit import Record, entry_point, inline, wide
from cope_gym.kernel.compiler.ownership import OwnsArrays
from cope_gym.kernel.rng import scramble
from cope_gym.live import catalogue
from cope_gym.live.built_in_expander import BuiltInExpander
from cope_gym.live.catalogue import MODULES, PROBLEMS
from cope_gym.live.problem import Step
from cope_gym.live.problems.common import OFFERS
from cope_gym.live.problems.grid import CELLS, WIDTH
from cope_gym.live.workspace import Workspace

SLACK = 1.1, 5.0  # The deadline is a good plan's duration times a factor from this range.
THINKING = 2.0, 64.0  # This is the range of expansions in the time of that plan's mean action.


class BuiltIn(OwnsArrays):
    """One problem of a built-in kind. `scale` multiplies every estimate."""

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

    def compiled_expander(self, workspace: Workspace, exact: bool) -> BuiltInExpander | None:
        return BuiltInExpander(self, workspace) if workspace.space.clock["simulated"][0] else None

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
    """Turn random bits into a log-uniform number, rounded to be the same on every machine."""
    return math.ceil(1024 * span[0] * (span[1] / span[0]) ** (bits % 2**20 / 2**20)) / 1024


@entry_point
def _deal(kind: int, memory: np.ndarray, seed: int) -> tuple[int, float, float]:
    """Generate a problem into `memory`. Return its start, deadline and rate of expansions."""
    word = scramble(np.uint64(seed << 8 | kind) + np.uint64(1))
    # The first field of every problem's `WORLD` is its random generator's state.
    memory[:8].view(np.uint64)[0] = scramble(word)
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
