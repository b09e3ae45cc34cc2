"""The episodes that `ppo-live` trains on, and how it explores them."""

import gc
from collections.abc import Iterator
from functools import cache
from random import Random
from typing import Any

import numpy as np
from planning.compiled import FastSearch
from planning.episodes import episodes
from planning.jobs import jobs
from planning.patterns import patterns
from planning.risky import RISKY
from planning.safe import SAFE

import cope_gym
from cope_agents.live.network import LiveNetwork
from cope_gym.live.catalogue import EXTRA, TRAINING
from cope_gym.live.graph import PLANNED, SEARCHING
from cope_gym.live.orders import ORDERS

# Those that vary the most come more than once.
_BUILT_IN = *TRAINING, *EXTRA, "tree", "facts", "shuffles", "errands"
MIX: tuple[Any, ...] = *_BUILT_IN, *RISKY, *SAFE, jobs, jobs, patterns, patterns
SEARCHES, LENGTH = 64, 256  # A rollout has so many, and so many steps of each.
LONG = 2000  # expansions. An episode with room for more costs much, and is played the more seldom.
HASTE = 0.08  # What it costs to arrive only at the deadline. Sure wins would teach nothing without.
HOLD = 6  # So many turns, on average, show better what an order is worth than one does.

Playing = tuple[FastSearch, int]  # With its kind of problem.


def _varied(draw: Random) -> Iterator[Playing]:
    """Users' estimates may be far too low or too high, and their thinking at any speed."""
    problem: Any
    planning = {make: episodes(make, draw) for make in MIX if callable(make)}
    while True:
        source = draw.choice(MIX)
        if callable(source):
            problem, deadline, rate = next(planning[source])
        else:
            seed = draw.choice(cope_gym.SEEDS["train"])
            problem, deadline, rate = cope_gym.make_problem(source, seed)
            if draw.random() < 0.35:
                problem.scale = 2 ** draw.uniform(-1.5, 0.7)
        if draw.random() < 0.15:
            rate *= 2 ** draw.uniform(-1.5, 1.5)
        if draw.random() * deadline * rate > LONG:
            continue
        if (search := FastSearch(problem, deadline, rate)).status == SEARCHING:
            yield search, MIX.index(source)


@cache
def _under_way(seed: int) -> tuple[Iterator[Playing], list[Playing], np.random.Generator]:
    gc.set_threshold(100_000)  # The reference searches keep many tuples.
    fresh = _varied(Random(seed))
    return fresh, [next(fresh) for _ in range(SEARCHES)], np.random.default_rng(seed)


def roll_out(network: LiveNetwork, seed: int, holding: bool) -> list[np.ndarray]:
    """Go on with the seed's searches. The network gives each order's logit, then those of acting.

    By step and search: observations, kinds, logits, orders, whether the order was drawn anew,
    whether the agent acted, and the reward where an episode ends.
    """
    fresh, playing, draw = _under_way(seed)
    steps, slots = [], np.arange(SEARCHES)
    orders = np.array([search.head["order"] for search, _ in playing])
    new = np.array([search.head["expansions"] == 1 for search, _ in playing])
    for step in range(LENGTH + 1):  # The last is only observed.
        seen = np.array([search.observation for search, _ in playing])
        kinds, ends = [kind for _, kind in playing], np.full(SEARCHES, np.nan, np.float32)
        logits = network.scores(seen).astype(np.float32).reshape(SEARCHES, 2, -1)
        drawn = new | (draw.random(SEARCHES) < (1 / HOLD if holding else 1))
        noise = draw.gumbel(size=(SEARCHES, len(ORDERS)))
        orders = np.where(drawn, (logits[:, 0] + noise).argmax(axis=1), orders)
        acts = logits[slots, 1, orders] > draw.logistic(size=SEARCHES)
        for slot, action in enumerate((orders + len(ORDERS) * acts).tolist() * (step < LENGTH)):
            (search := playing[slot][0]).step(action)
            if search.status != SEARCHING:
                won, playing[slot] = search.status == PLANNED, next(fresh)
                ends[slot] = won and 1 - HASTE * search.expected(None) / search.deadline
        steps.append((seen, kinds, logits, orders, drawn, acts, ends))
        new = ~np.isnan(ends)
    return [np.array(column) for column in zip(*steps, strict=True)]
