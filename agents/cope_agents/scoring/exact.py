"""A deterministic agent's episodes branch only at checkpoints, so they can all be summed."""

import heapq

from cope_agents.agent.base import Agent, CompiledAgent
from cope_agents.agent.blocks import BlockAgent
from cope_agents.scoring.calls import forked, next_stretch
from cope_agents.scoring.score import Score
from cope_gym import State
from cope_gym.kernel.compiler.timing import stopwatch


def score_exactly(agent: Agent, start: State, max_branches: int) -> Score | None:
    """None if the tree of episodes has more than `max_branches` branches."""
    began = stopwatch()
    if isinstance(agent, CompiledAgent):
        found = agent.sum_episodes(start, max_branches)
        return found and Score(min(found[0], 1.0), True, 0.0, found[1] * (stopwatch() - began), 0.0)
    agent.reset(start.instance, 0)
    seconds = stopwatch() - began
    success = illegal = 0.0
    pending = [(1.0, start, agent)]
    while pending:
        weight, state, player = pending.pop()
        if state.done:
            continue
        began = stopwatch()
        action, repeats = next_stretch(player, state)
        if action is None:
            seconds += weight * (stopwatch() - began)
            continue
        legal, won, others = state.outcomes(action, repeats)
        seconds += weight * (stopwatch() - began)
        success += weight * won
        illegal += weight * (not legal)
        for branch, (probability, after) in enumerate(others):
            pending.append((weight * probability, after, forked(player) if branch else player))
            max_branches -= branch
        if max_branches < 0:
            return None
    return Score(min(success, 1.0), True, 0.0, seconds, illegal)


def score_memoryless(agent: BlockAgent, start: State, max_branches: int) -> Score | None:
    """For an agent that chooses blocks by the state alone, so that paths which meet go on as one.

    Each decision moves the clock or starts an action, which puts the states in order.
    """
    began = stopwatch()
    agent.reset(start.instance, 0)
    seconds, success, illegal = stopwatch() - began, 0.0, 0.0
    key = start.key(), agent.commitment(start)
    weights, pending = {key: 1.0}, [] if start.done else [(0, 0, key, start, agent)]
    while pending and max_branches >= 0:
        *_, key, state, player = heapq.heappop(pending)
        weight, began = weights.pop(key), stopwatch()
        action, repeats = next_stretch(player, state)
        legal, won, others = (True, 0.0, []) if action is None else state.outcomes(action, repeats)
        seconds += weight * (stopwatch() - began)
        success += weight * won
        illegal += weight * (not legal)
        max_branches -= len(others) > 1
        for probability, after in others:
            if not after.done:
                if (key := (after.key(), player.commitment(after))) not in weights:
                    heapq.heappush(pending, (after.clock, after.started, key, after, player.fork()))
                weights[key] = weights.get(key, 0.0) + weight * probability
    return Score(min(success, 1.0), True, 0.0, seconds, illegal) if max_branches >= 0 else None
