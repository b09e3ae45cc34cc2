"""Asking any agent for its next step, and accepting only a legal one."""

import warnings
from typing import Any

from cope_agents.agent.base import Agent
from cope_agents.agent.blocks import BlockAgent
from cope_agents.evaluation.scoring.players import Player
from cope_agents.portfolio.executive.rehearsal import rehearse
from cope_gym import CopeError, Instance, State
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
    """Shows an agent unpadded states in its own spaces, also when their instance grows."""

    def __init__(
        self, player: Player, instance: Instance, seed: int | None, shape: tuple[int, int] | None
    ) -> None:
        self._player, self._seed, self._shape = player, seed, shape
        self._grown = self._retired = False
        rehearse(player, player.start(instance, shape))
        self._meet(instance, shape)

    def advise(self, state: State) -> str | tuple[int, int] | None:
        """An action to start, or a process and its units, or None if the agent has neither."""
        if state.done or self._retired:
            return None
        try:
            if state.instance is not self._instance:
                # Only now, since candidates often come together. Padding is used up first.
                self._grown, (processes, actions) = True, map(max, state.shape, self._mode[:2])
                self._meet(state.instance, self._shape or (processes, actions))
            state.mode = self._mode
            action, repeats = _ask(self._agent, state)
        except CopeError as error:
            if not self._grown:
                raise
            self._retired = True
            warnings.warn(
                f"the agent cannot play the added processes, so the executive chooses: {error}",
                stacklevel=3,
            )
            return None
        if action is None:
            return None
        if action >= state.shape[0]:
            return list(state.instance.actions)[action - state.shape[0]]
        entry = state.position.live[state.alive.index(action)]
        room = min(int(entry["gap"]), int(entry["start_by"]) - state.clock)
        return action, max(min(int(repeats), room), 1)

    def drop_plan(self) -> None:
        if not self._retired:
            self._agent._drop_plan(self._instance)

    def _meet(self, instance: Instance, shape: tuple[int, int] | None) -> None:
        agent = self._player.agent
        self._mode = self._player.start(instance, shape).copy("unit").mode
        agent.reset(instance, self._seed)
        self._instance = instance
        self._agent = _InUnits(agent) if agent.decisions == "checkpoint" else agent
