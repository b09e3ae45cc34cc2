"""Scoring a policy that decides for many states in one call."""

from collections.abc import Sequence

import numpy as np

from cope_agents.agent.base import Agent, BatchAgent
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
