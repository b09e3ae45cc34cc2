"""The regimes. Each has a function from a seed to (search problem, deadline, rate), as the argument
`problem` of `CoPE-Live-v0` is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from random import Random
from types import SimpleNamespace
from typing import Any, NamedTuple

from planning.episodes import solved
from planning.jobs import jobs
from planning.patterns import patterns

import cope_gym
from cope_gym.live.catalogue import EXTRA, TRAINING
from regimes import problems
from regimes.problems import Task

Span = tuple[float, float]  # The ends of a log-uniform distribution.
Dealt = tuple[Any, float, float]
_TASKS = 40  # A task can take long to make, so a regime has only so many for each split.


def log_uniform(draw: Random, span: Span) -> float:
    return span[0] * (span[1] / span[0]) ** draw.random()


@dataclass(frozen=True)
class Own:
    """One of `problems`. Each episode has its own deadline, rate and scale of the estimate."""

    make: Callable[[Random, int], Task]
    size: Span
    thinking: Span = 2, 64  # The expansions in the time of one action.
    slack: Span = 1.1, 3  # The deadline, in durations of a good plan.
    scale: Span = 1, 1

    def __call__(self, seed: int) -> Dealt:
        number = seed % _TASKS + _TASKS * (seed in cope_gym.SEEDS["train"])
        problem, duration, actions = _task(self.make, self.size, number)
        draw = Random(seed)
        spans = self.thinking, self.slack, self.scale
        thinking, slack, scale = (log_uniform(draw, span) for span in spans)
        if scale != 1:
            estimate, problem = problem.estimate, SimpleNamespace(**vars(problem))
            problem.estimate = lambda state: scale * estimate(state)
        return problem, slack * duration, thinking * actions / duration


@cache
def _task(make: Callable[[Random, int], Task], size: Span, number: int) -> Task:
    draw = Random(number)
    return make(draw, round(log_uniform(draw, size)))


def _planning(make: Any, draw: Random, _: int) -> Task:
    """A made-up STRIPS task with the FF heuristic."""
    problem, plan = solved(make, draw)
    members = {name: cache(getattr(problem, name)) for name in ("steps", "estimate", "is_goal")}
    plain = SimpleNamespace(start=problem.start, **members)
    return Task(plain, plan.duration, len(plan.actions))


@dataclass(frozen=True)
class Scaled:
    """Built-in problems, with their estimates and rates multiplied."""

    names: tuple[str, ...] = TRAINING
    scale: Span = 1, 1
    rate: Span = 1, 1

    def __call__(self, seed: int) -> Dealt:
        problem, deadline, rate = cope_gym.make_problem(self.names[seed % len(self.names)], seed)
        draw = Random(seed)
        problem.scale = log_uniform(draw, self.scale)
        return problem, deadline, rate * log_uniform(draw, self.rate)


@dataclass(frozen=True)
class Relay:
    """Several built-in problems, one after another. A state is (which one, its own state)."""

    name: str
    legs: int
    hurry: float  # The deadline is this share of the sum of theirs.

    def __call__(self, seed: int) -> Dealt:
        seeds = Random(seed).sample(cope_gym.SEEDS["validation"], self.legs)
        legs, deadlines, rates = zip(
            *map(partial(cope_gym.make_problem, self.name), seeds), strict=True
        )
        whole = [leg.estimate(leg.start) for leg in legs]

        def steps(state: tuple[int, int]) -> Any:
            leg = state[0]
            for step in legs[leg].steps(state[1]):
                over = leg + 1 < self.legs and legs[leg].is_goal(step.state)
                after = (leg + 1, legs[leg + 1].start) if over else (leg, step.state)
                yield step.action, after, step.duration

        relay = SimpleNamespace(
            start=(0, legs[0].start),
            steps=steps,
            estimate=lambda state: legs[state[0]].estimate(state[1]) + sum(whole[state[0] + 1 :]),
            is_goal=lambda state: state[0] + 1 == self.legs and legs[-1].is_goal(state[1]),
        )
        return relay, self.hurry * sum(deadlines), rates[0]


JOBS, PATTERNS = partial(_planning, jobs), partial(_planning, patterns)
_TIGHT = 1.05, 1.6


class Regime(NamedTuple):
    deal: Callable[[int], Dealt]
    episodes: int = 200  # Fewer are played where they take long.


# `auto` was tuned on problems of these kinds, with other seeds, and in shorter forms.
FAMILIAR = {
    "training problems, estimate x 0.3": Regime(Scaled(scale=(0.3, 0.3)), 520),
    "training problems, estimate x 2.5": Regime(Scaled(scale=(2.5, 2.5)), 520),
    "training problems, 0.5 to 16 expansions an action": Regime(Scaled(rate=(0.25, 0.25)), 520),
    "training problems, 32 to 1,000 expansions an action": Regime(Scaled(rate=(16, 16)), 260),
    "extra problems": Regime(Scaled(EXTRA)),
    "small labyrinths": Regime(Own(problems.labyrinth, (12, 20), (1, 8), _TIGHT)),
    "large labyrinths": Regime(Own(problems.labyrinth, (30, 50), (2, 8), _TIGHT), 40),
    "field, 0.5 to 2 expansions an action": Regime(
        Own(problems.field, (20, 80), (0.5, 2), (1.5, 4))
    ),
    "field, estimate x 0.3": Regime(Own(problems.field, (30, 100), (2, 16), _TIGHT, (0.3, 0.3))),
    "field, estimate x 2.5": Regime(Own(problems.field, (30, 100), (2, 16), _TIGHT, (2.5, 2.5))),
    "field, about 1,000 actions": Regime(Own(problems.field, (800, 800), (2, 16), _TIGHT), 20),
    "slope, 10 to 100 actions": Regime(Own(problems.slope, (10, 100), (1, 16), _TIGHT)),
    "slope, 1,000 actions": Regime(Own(problems.slope, (1000, 1000), (2, 16), _TIGHT), 20),
    "ridge, 20 to 200 actions": Regime(Own(problems.ridge, (20, 200), (1, 8), _TIGHT), 100),
    "switches": Regime(Own(problems.switches, (10, 14), (1, 16))),
    "web": Regime(Own(problems.web, (200, 3000), (1, 16))),
    "packing": Regime(Own(problems.packing, (10, 25), (2, 32))),
    "planning: jobs": Regime(Own(JOBS, (1, 1)), 100),
}
# No problem of these kinds was used in tuning, apart from the single legs of the relays.
HELD_OUT = {
    "jugs": Regime(Own(problems.jugs, (15, 30))),
    "sorting": Regime(Own(problems.sorting, (8, 14), (1, 16), (1.1, 2))),
    "sorting, estimate x 0.5": Regime(
        Own(problems.sorting, (8, 14), (1, 16), (1.1, 2), (0.5, 0.5))
    ),
    "queens": Regime(Own(problems.queens, (10, 16), (4, 100))),
    "tour": Regime(Own(problems.tour, (10, 18), (1, 64), (1.02, 1.5))),
    "planning: patterns": Regime(Own(PATTERNS, (1, 1)), 100),
    "relay of 8 `maze`": Regime(Relay("maze", 8, 0.55), 40),
    "relay of 4 `boxes`": Regime(Relay("boxes", 4, 0.7), 60),
    "relay of 4 `colours`": Regime(Relay("colours", 4, 0.7), 60),
}
