"""Taking no user's agent at its word: it gets a problem of its own, and must repeat itself."""

import pickle
import random
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Self

from cope_agents.agent.base import Agent, BatchAgent
from cope_agents.agent.calls import forked, next_stretch
from cope_gym import CopeError, Instance, State
from cope_gym.kernel.compiler.timing import stopwatch
from cope_gym.mdp.packing import pack

_FICKLE = "sampled: the agent is said to be deterministic, but chose differently in equal episodes"
_EPISODES = 16  # To check an agent with, unless they take longer than `_SECONDS`.
_SECONDS = 0.25
_STATES = 32


class Guarded(Agent):
    """Shows an agent copies, so that whatever it writes to them changes no score."""

    note = ""

    def __init__(self, agent: Agent, instance: Instance) -> None:
        self._agent, self._instance = agent, pickle.loads(pickle.dumps(instance.without_draws()))
        self.deterministic, self.decisions = agent.deterministic, agent.decisions

    def reset(self, instance: Instance, seed: int | None = None) -> None:
        self._agent.reset(self._instance, seed)

    def act(self, state: State) -> int | None:
        return self._agent.act(self._copy(state))

    def stretch(self, state: State) -> tuple[int | None, int]:
        return self._agent.stretch(self._copy(state))

    def fork(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _agent=self._agent.fork())
        return twin

    def _copy(self, state: State) -> State:
        shown = state.copy()
        shown.instance, shown.problem = self._instance, pack(self._instance)
        return shown


def guarded(agent: Agent, instance: Instance) -> Agent:
    return agent if agent.built_in else Guarded(agent, instance)


def players(agent: Agent, starts: list[State], check: bool = True) -> list[Agent]:
    """Who is to play from each start. One that is `deterministic` has been seen to be so."""
    if isinstance(agent, BatchAgent):
        own = agent.fork()
        if check and own.deterministic and not own.fork().repeats(_states(starts)):
            _demote(own)
        return [own.scored_as(start.instance) for start in starts]
    found = [guarded(agent, start.instance) for start in starts]
    for player, start in zip(found, starts, strict=True):
        if check and player is not agent and player.deterministic and not _repeats(player, start):
            _demote(player)
    return found


def _demote(agent: Any) -> None:
    agent.deterministic, agent.note = False, "; ".join(filter(None, [_FICKLE, agent.note]))


def _states(starts: list[State]) -> list[State]:
    """From random play."""
    source, states = random.Random(0), starts[:1]
    while len(states) < _STATES:
        others = states[-1].outcomes(source.choice(states[-1].legal_actions()), 2**30).others
        states.append(others[0][1] if others and not others[0][1].done else source.choice(starts))
    return states


def _repeats(agent: Agent, start: State) -> bool:
    """Plays each of some paths twice, with other seeds. One copy plays all, so memory shows too."""
    player, can_fork = [agent], False
    with suppress(CopeError):
        player, can_fork = [forked(agent)], True
    answers: dict[tuple[int, ...], list[Any]] = {}  # Between one branch and the next.
    began = stopwatch()
    for episode in range(_EPISODES):
        player[0].reset(start.instance, episode)
        for path, run in _walk(player, start, episode // 2, can_fork and episode % 2 == 0):
            if answers.setdefault(path, run) != run:
                return False
        if episode % 2 and stopwatch() - began > _SECONDS:
            break
    return True


def _walk(
    player: list[Agent], state: State, seed: int, forking: bool
) -> Iterator[tuple[tuple[int, ...], list[Any]]]:
    """If `forking`, a copy goes on at each branch once the original has taken the other, as in
    the exact score. That shows an agent whose copies share what they remember.
    """
    source, path, run = random.Random(seed), tuple[int, ...](), []
    while not state.done:
        action, repeats = next_stretch(player[0], state)
        run.append((action, repeats))
        if action is None or not (others := state.outcomes(action, repeats).others):
            break
        branch = 0
        if len(others) > 1:
            yield path, run
            branch = source.choices((0, 1), [probability for probability, _ in others])[0]
            path, run = (*path, branch), []
            if forking and not others[1 - branch][1].done:
                original, player[0] = player[0], forked(player[0])
                next_stretch(original, others[1 - branch][1])
        state = others[branch][1]
    yield path, run
