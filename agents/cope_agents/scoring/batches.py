"""Scoring a policy that decides for many states in one call."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cope_agents.agent.base import Agent, BatchAgent
from cope_agents.scoring.score import Score
from cope_gym import Instance, State
from cope_gym.kernel.compiler.timing import stopwatch
from cope_gym.mdp.episode import Episode
from cope_gym.mdp.packing import shape_of


def first_state(agent: Agent, instance: Instance, shape: tuple[int, int] | None) -> State:
    """Unless `shape` is given, it is padded as in the environment of the instance's family."""
    if isinstance(agent, BatchAgent):
        return agent.start(instance)
    if shape is None and isinstance(instance, Instance):
        shape = shape_of(instance)
    return State(instance, agent.decisions, shape)


def seconds_per_decision(agent: BatchAgent, start: State) -> float:
    """For one state alone, so that times compare with those of agents that have no batches."""

    def once() -> float:
        agent.begin(1, 0)
        began = stopwatch()
        start.outcomes(agent.act_many([start], [0])[0])
        return stopwatch() - began

    return min(once(), once())


def score_frontiers(
    agent: BatchAgent, starts: Sequence[State], max_branches: int
) -> list[Score | None]:
    """Exact scores, with one call for all the states that are equally many decisions in.

    None for an instance whose episodes branch more than `max_branches` times.
    """
    success, illegal, decisions = ([0.0] * len(starts) for _ in range(3))
    branches = [0] * len(starts)
    frontier = [(k, 1.0, start) for k, start in enumerate(starts) if not start.done]
    seconds = seconds_per_decision(agent, starts[0])
    while frontier:
        actions = agent.act_many([state for _, _, state in frontier], range(len(frontier)))
        following: dict[Any, tuple[int, float, State]] = {}  # Paths that meet go on as one.
        for (k, weight, state), action in zip(frontier, actions, strict=True):
            legal, won, others = state.outcomes(action)
            success[k] += weight * won
            illegal[k] += weight * (not legal)
            decisions[k] += weight
            branches[k] += len(others) > 1
            for probability, after in others:
                if not after.done:
                    key = k, after.key()
                    before = following[key][1] if key in following else 0.0
                    following[key] = k, before + weight * probability, after
        frontier = [entry for entry in following.values() if branches[entry[0]] <= max_branches]
    return [
        Score(min(success[k], 1.0), True, 0.0, decisions[k] * seconds, illegal[k])
        if branches[k] <= max_branches
        else None
        for k in range(len(starts))
    ]


def play_side_by_side(agent: BatchAgent, episodes: Sequence[Episode], seed: int) -> np.ndarray:
    """Returns how many actions were illegal, and how many were played."""
    agent.begin(len(episodes), seed)
    counts, running = np.zeros(2), list(range(len(episodes)))
    while running := [k for k in running if not episodes[k].state.done]:
        actions = agent.act_many([episodes[k].state for k in running], running)
        for k, action in zip(running, actions, strict=True):
            episodes[k].step(action)
        counts += sum(episodes[k].illegal for k in running), len(running)
    return counts
