"""Asking an agent for the executive's next order, and checking that its answer is legal."""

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
    """Return the agent's action and how often to repeat it. An illegal action becomes None."""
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
    """Adapts an agent that decides at checkpoints to the executive, which decides at every unit."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent

    def choose(self, state: State) -> int | None:
        return _ask(self._agent, state)[0]


class Asker:
    """Asks one agent for decisions, even after processes have been added to the instance.

    The executive's states have no padding. The asker gives each state the spaces that the agent
    expects, and resets the agent when the instance has grown.
    """

    def __init__(
        self, player: Player, instance: Instance, seed: int | None, shape: tuple[int, int] | None
    ) -> None:
        self._player, self._seed, self._shape = player, seed, shape
        self._grown = self._retired = False
        rehearse(player, player.start(instance, shape))
        self._reset_agent(instance, shape)

    def advise(self, state: State) -> str | tuple[int, int] | None:
        """Return an action's name, or (process, units to compute), or None for no advice."""
        if state.done or self._retired:
            return None
        try:
            if state.instance is not self._instance:
                # The agent is reset here and not at each addition, since processes are often added
                # together. Its spaces grow only when their padding is used up.
                self._grown, (processes, actions) = True, map(max, state.shape, self._mode[:2])
                self._reset_agent(state.instance, self._shape or (processes, actions))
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
        """Make the agent plan again, because events did not follow its plan."""
        if not self._retired:
            self._agent._drop_plan(self._instance)

    def _reset_agent(self, instance: Instance, shape: tuple[int, int] | None) -> None:
        agent = self._player.agent
        self._mode = self._player.start(instance, shape).copy("unit").mode
        agent.reset(instance, self._seed)
        self._instance = instance
        self._agent = _InUnits(agent) if agent.decisions == "checkpoint" else agent
