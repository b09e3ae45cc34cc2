"""Asking any agent for its next step, and accepting only a legal one."""

import warnings
from typing import Any

from cope_agents.agent.base import Agent, StretchAgent
from cope_agents.agent.blocks import BlockAgent
from cope_gym import CopeError, State
from cope_gym.checks.errors import quote
from cope_gym.mdp.state import check_action


def _ask(agent: Agent, state: State) -> tuple[int | None, int]:
    """The agent's stretch, with None in place of an illegal action."""
    answer, repeats = agent.stretch(state.copy())
    if answer is None:
        return None, 1
    action = _if_legal(answer, state)
    if action is None:
        warnings.warn(
            f"the agent chose {quote(answer)}, which is not legal, so the executive chose instead",
            stacklevel=2,
        )
    return action, repeats


def _if_legal(answer: Any, state: State) -> int | None:
    try:
        action = check_action(answer, sum(state.shape))
    except CopeError:
        return None
    return action if state.action_mask()[action] else None


class _InUnits(BlockAgent):
    """An agent for `decisions="checkpoint"`, whose queued actions start when they can."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent

    def choose(self, state: State) -> int | None:
        return _ask(self._agent, state)[0]


class Asker:
    def __init__(self, agent: Agent, start: State, seed: int | None) -> None:
        self._instance = start.instance
        agent.reset(start.instance, seed)
        self._agent = _InUnits(agent) if agent.decisions == "checkpoint" else agent

    def advise(self, state: State) -> tuple[int | None, int]:
        """A legal action and its units of computation, or None if the agent has none."""
        action, repeats = (None, 1) if state.done else _ask(self._agent, state)
        if action is None or action >= state.shape[0]:
            return action, 0
        entry = state.position.live[state.alive.index(action)]
        room = min(int(entry["gap"]), int(entry["start_by"]) - state.clock)
        return action, max(min(int(repeats), room), 1)

    def drop_plan(self) -> None:
        """After a surprise. To a user's agent `reset` means a new episode, so it is left alone."""
        if isinstance(self._agent, StretchAgent):
            self._agent.reset(self._instance)
