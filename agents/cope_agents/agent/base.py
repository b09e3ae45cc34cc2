"""`Agent`, the interface of an agent of the exact model, and two base classes for built-in ones."""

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

# A deal specifies one episode. It holds a pair of seeds, for the hidden draws and for the agent,
# and a recorded draw or None.
Deal = tuple[Sequence[int], Draw | None]


class Played(NamedTuple):
    """The results of some episodes."""

    wins: list[Any]  # Whether each episode was won or, with `reward="expected"`, its return.
    seconds: float  # per episode
    illegal: float  # per episode


def check_seed(seed: Any) -> int:
    return values.whole(seed, "seed", -(2**64), None)


def same_instance(one: Instance, other: Instance | None) -> bool:
    """Whether a state of one instance is also a state of the other.

    That holds for copies, and for instances that differ only in their recorded draws.
    """
    if other is None:
        return False
    one, other = one.without_draws(), other.without_draws()
    return one is other or (one == other and list(one.actions) == list(other.actions))


class Agent(ABC):
    """Chooses actions from the public state. A subclass must define only `act`.

    Set `deterministic` if the choices depend on nothing but the episode so far; the agent is then
    scored exactly. `decisions` is the mode in which it is scored, "unit" or "checkpoint".
    """

    deterministic = False
    decisions = "unit"

    # The package's own agents set the following, so that scorers can take shortcuts.
    # Whether it is trusted. Any other agent is checked, and is shown only copies of states.
    built_in = False
    memoryless = False  # Whether its choice depends only on the state and its `commitment`.
    solves = False  # Whether it plays the exact solver's policy.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.built_in != (ours := cls.__module__.startswith("cope_agents.")):
            cls.built_in = ours  # A user's subclass inherits no trust.

    def reset(self, instance: Instance, seed: int | None = None) -> None:  # noqa: B027
        """Prepare for an episode of `instance`. Any random choices should follow from `seed`."""

    @abstractmethod
    def act(self, state: State) -> int | None:
        """Return the next action, or None to give up."""

    def stretch(self, state: State) -> tuple[int | None, int]:
        """Return the next action, and how many times in a row `act` would choose it.

        Scorers play the repeats in one call, but stop at the next checkpoint and ask again.
        """
        return self.act(state), 1

    def fork(self) -> Self:
        """Return an independent copy, with which a scorer follows a checkpoint's other outcome."""
        return copy.deepcopy(self)

    def commitment(self, state: State) -> tuple[int, ...]:
        """Return a `memoryless` agent's earlier decisions that still bind it in `state`."""
        return ()

    def _drop_plan(self, instance: Instance) -> None:  # noqa: B027
        """Forget any plan, because real events have departed from the instance's model."""


class StretchAgent(Agent):
    """A deterministic agent that defines `stretch` in place of `act`.

    Its `fork` is a shallow copy, so it must rebind its attributes and never change them in place.
    """

    deterministic = True

    @abstractmethod
    def stretch(self, state: State) -> tuple[int | None, int]: ...

    def act(self, state: State) -> int | None:
        return self.stretch(state)[0]

    def _drop_plan(self, instance: Instance) -> None:
        self.reset(instance)

    def fork(self) -> Self:
        # `copy.copy` would drop the scratch arrays, which the two can share.
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


class CompiledAgent(Agent):
    """A built-in agent that plays whole episodes inside a kernel when it is scored.

    It decides at every unit, so calls from Python would cost more than its decisions do. In the
    kernel its choices still depend only on the public state.
    """

    @abstractmethod
    def _play_on(self, *episode: Any) -> None:
        """Play legally to the end. `episode` are the first arguments of `hidden_draws.play`."""

    def play_episodes(self, start: State, deals: Sequence[Deal]) -> list[bool]:
        """Play one episode for each deal, and return which of them succeed."""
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
        """Score a deterministic agent exactly, by summing over its tree of episodes.

        Return the probability of success, and the share of the work that an average episode takes.
        Return None if the tree has more than `max_branches` branches.
        """
        return None
