"""What an agent is."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from cope_gym import Draw, Instance, State
from cope_gym.checks import values
from cope_gym.kernel import single
from cope_gym.kernel.hidden_draws import DRAW, EPISODE
from cope_gym.mdp.packing import pack_draw

# An episode to be played: the stream of its draws and the agent's seed, and maybe a recorded draw.
Deal = tuple[Sequence[int], Draw | None]


class Played(NamedTuple):
    wins: list[Any]  # or returns, with `reward="expected"`
    seconds: float  # per episode
    illegal: float  # per episode


def check_seed(seed: Any) -> int:
    return values.whole(seed, "seed", -(2**64), None)


def same_instance(one: Instance, other: Instance | None) -> bool:
    """Whether states of one are states of the other, as they are after a copy or without draws."""
    if other is None:
        return False
    one, other = one.without_draws(), other.without_draws()
    return one is other or (one == other and list(one.actions) == list(other.actions))


class Agent(ABC):
    """Chooses actions from the public state. Only `act` must be written.

    Set `deterministic` if the choices depend on nothing but the episode so far; the agent is
    then scored exactly. `decisions` is the mode in which it is scored.
    """

    deterministic = False
    decisions = "unit"

    # What the package's own agents declare, so that they are scored and prepared in the best way.
    built_in = False  # known to be as it declares. Any other is checked, and shown only copies
    memoryless = False  # if deterministic, it chooses by the state and its `commitment` alone
    solves = False  # it plays the solver's policy

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.built_in != (ours := cls.__module__.startswith("cope_agents.")):
            cls.built_in = ours  # A user's subclass inherits no trust.

    def reset(self, instance: Instance, seed: int | None = None) -> None:  # noqa: B027
        """Called before each episode."""

    @abstractmethod
    def act(self, state: State) -> int | None:
        """The next action, or None to give up."""

    def stretch(self, state: State) -> tuple[int | None, int]:
        """The next action, and for how many units `act` would repeat it short of a checkpoint."""
        return self.act(state), 1

    def fork(self) -> Self:
        """A copy that goes on from here, for the other branch of a checkpoint."""
        return copy.deepcopy(self)

    def commitment(self, state: State) -> tuple[int, ...]:
        """If `memoryless`: what it has already decided which bears on its play from `state`."""
        return ()

    def _drop_plan(self, instance: Instance) -> None:  # noqa: B027
        """Forget what was planned, since events have departed from the instance in mid-episode."""


class StretchAgent(Agent):
    """An agent that thinks in stretches, and replaces what it remembers instead of changing it."""

    deterministic = True

    @abstractmethod
    def stretch(self, state: State) -> tuple[int | None, int]: ...

    def act(self, state: State) -> int | None:
        return self.stretch(state)[0]

    def _drop_plan(self, instance: Instance) -> None:
        self.reset(instance)

    def fork(self) -> Self:
        twin = object.__new__(type(self))  # Shares working space, which a copy leaves behind.
        vars(twin).update(vars(self))
        return twin


class CompiledAgent(Agent):
    """A built-in agent that decides at every unit, where calls from Python cost more than it does.

    Scorers let it play in a kernel, in which its choices still see only the public state.
    """

    @abstractmethod
    def _play_on(self, *episode: Any) -> None:
        """Play to the end, legally. `episode` is what `hidden_draws.play` starts with."""

    def play_episodes(self, start: State, deals: Sequence[Deal]) -> list[bool]:
        """Which of them succeed."""
        state, status, wins = start.copy(), np.zeros(1, EPISODE)[0], []
        sampled = np.zeros(len(start.instance.processes), DRAW)
        for (stream, seed), draw in deals:
            status["stream"] = stream
            single.begin_episode.unchecked(state.problem, state.position, sampled, status)
            packed = sampled if draw is None else pack_draw(start.instance, draw)
            self.reset(start.instance, seed)
            self._play_on(state.problem, state.position, packed, status, state.mode)
            wins.append(bool(status["success"]))
        return wins

    def sum_episodes(self, start: State, max_branches: int) -> tuple[float, float] | None:
        """If deterministic: the probability of success, and one episode's share of the work.

        None if the tree of episodes has more than `max_branches` branches.
        """
        return None
