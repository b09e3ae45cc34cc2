"""Generates random STRIPS tasks in which workers travel, and take jobs through their stages."""

from itertools import chain, combinations, permutations, product
from random import Random
from typing import Any, NamedTuple

from planning.strips import Rule, Task

# A list of rules is a choice among them. This choice needs nothing and changes nothing.
_FREELY = [Rule([], [], [])]
# These are the kinds of stage, with their weights in the draw. An `after` or `before` stage must
# follow or precede another job's first stage.
_KINDS = {"plain": 3, "tool": 2, "charge": 2, "carry": 4, "after": 1, "before": 1, "part": 2}


class _Stage(NamedTuple):
    kind: str
    sites: int  # The number of places where it can be done, or 0 for anywhere.
    undoable: bool


def _joined(*choices: list[Rule]) -> list[Rule]:
    """Return a merged rule for each way to pick one rule from every list."""
    return [
        Rule(*([*chain(*part)] for part in zip(*way, strict=True))) for way in product(*choices)
    ]


def _needing(name: Any, *values: Any) -> list[Rule]:
    """Return rules that each require the variable `name` to have one of these values."""
    return [Rule([(name, value)], [], []) for value in values] or _FREELY


def _changing(name: Any, *pairs: tuple[Any, Any]) -> list[Rule]:
    """Return a rule for each pair (old, new), which changes the variable `name` in that way."""
    return [Rule([], [(name, old)], [(name, new)]) for old, new in pairs] or _FREELY


def _spending(name: Any, most: int) -> list[Rule]:
    """Return rules that lower a counter, whose highest value is `most`, by one."""
    return _changing(name, *((left + 1, left) for left in range(most)))


def _undoing(rules: list[Rule]) -> list[Rule]:
    return [Rule(needs, gives, takes) for needs, takes, gives in rules]


def _roads(draw: Random, places: int) -> list[tuple[int, int]]:
    """Draw the directed edges of a map: a random tree, some more edges, and most ways back."""
    more, one_way = draw.random() ** 4, draw.random() < 0.1
    pairs = {(draw.randrange(max(to - 4, 0), to), to) for to in range(1, places)}
    pairs |= {pair for pair in combinations(range(places), 2) if draw.random() < more}
    return sorted(pairs | {(b, a) for a, b in sorted(pairs) if not one_way or draw.random() < 0.6})


def _stages(draw: Random, undoable: float) -> list[_Stage]:
    kinds = draw.choices(list(_KINDS), list(_KINDS.values()), k=draw.randint(1, 3))
    return [_Stage(kind, draw.choice((0, 1, 1, 1, 2)), draw.random() < undoable) for kind in kinds]


def _carrying(
    job: Any, step: int, worker: int, hands: int, ends: list[int], others: range
) -> list[Rule]:
    """Return rules that pick up a load at `ends[0]` and put it down at `ends[1]`.

    If `others` has places, the load may be put down and picked up again at any of them.
    """
    rules, spots = [], {place: (step, place) for place in others}
    for place, spot in (spots | {ends[0]: step, ends[1]: step + 1}).items():
        taking = _changing(job, (spot, (step, "with", worker)))
        lift = _joined(taking, _needing(worker, place), _spending((worker, "hands"), hands))
        if others:
            rules += lift + _undoing(lift)
        else:
            rules += lift if spot == step else _undoing(lift)
    return rules


def jobs(draw: Random) -> Task:
    """Draw a task, which may have no plan. The goal may leave some jobs out, as distractors."""
    places, workers = range(draw.randint(2, 10)), range(draw.choice((1, 1, 2, 2, 3)))
    tools, hands, count = draw.randint(2, 4), draw.randint(1, 3), draw.randint(3, 12)
    fuel, fitting = draw.randint(3, 12) * (draw.random() < 0.15), draw.random()
    undoable, unwanted = 1.6 * draw.random() - 0.6, draw.random() - 0.5
    plans = draw.choices([_stages(draw, undoable) for _ in range(draw.randint(1, 3))], k=count)
    kinds = {(j, k): stage.kind for j, plan in enumerate(plans) for k, stage in enumerate(plan)}
    parts = [("part", *key) for key, kind in kinds.items() if kind == "part"]
    rules, start, goal = task = Task([], [*parts, *((("job", job), 0) for job in range(count))], [])
    for worker in workers:
        burning = _spending((worker, "fuel"), fuel)
        rules += _joined(_changing(worker, *_roads(draw, len(places))), burning)
        start += [(worker, draw.choice(places)), ((worker, "fuel"), fuel)]
        start += [((worker, "hands"), hands), ((worker, "tool"), 0), ((worker, "charge"), 0)]
        goal += [(worker, draw.choice(places))] * (draw.random() < 0.15)
        for wanted, upkeep in (
            (fuel and draw.random() < 0.4, _undoing(burning)),
            ("charge" in kinds.values(), _changing((worker, "charge"), (0, 1))),
            ("tool" in kinds.values(), _changing((worker, "tool"), *permutations(range(tools), 2))),
        ):
            if wanted:
                rules += _joined(upkeep, _needing(worker, *draw.sample(places, draw.randint(0, 2))))
    for job, plan in enumerate(plans):
        name, other = ("job", job), ("job", draw.randrange(job or 1))
        goal += [(name, len(plan))] * (draw.random() > unwanted)
        for step, stage in enumerate(plan):
            sites, tool = draw.sample(places, stage.sites), draw.randrange(tools)
            ends, doing = draw.sample(places, 2), _changing(name, (step, step + 1))
            able = draw.choice((len(workers), draw.randint(1, len(workers))))
            for worker in draw.sample(workers, able):
                if stage.kind == "carry":
                    others = places if stage.undoable else range(0)
                    rules += _carrying(name, step, worker, hands, ends, others)
                    continue
                fit = [part for part in parts if part[1:] == (job, step) or draw.random() < fitting]
                condition = {
                    "plain": _FREELY,
                    "tool": _needing((worker, "tool"), tool),
                    "charge": _spending((worker, "charge"), 1),
                    "part": [Rule([], [part], []) for part in fit],
                    "after": _needing(other, 1, 2, 3) if job else _FREELY,
                    "before": _needing(other, 0) if job else _FREELY,
                }[stage.kind]
                work = _joined(doing, _needing(worker, *sites), condition)
                rules += work + _undoing(work) * stage.undoable
    return task
