"""Scores a policy by playing chosen episodes through a copy of the user's wrapped environment."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from gymnasium import spaces

from cope_agents.adapters.choosers import Chooser, checked
from cope_agents.adapters.cores import AnyCore
from cope_agents.adapters.driving import Driver
from cope_agents.adapters.environment import EnvCopy
from cope_agents.adapters.randomness import private_randomness
from cope_agents.agent.base import Agent, Deal, Played
from cope_gym import CopeError, Instance, State
from cope_gym.families.collection import Collection
from cope_gym.kernel.compiler.timing import stopwatch

# Scoring gives up after so many steps without progress, or resets without a step.
_PATIENCE = 1_000


class ThroughEnvironment(Agent):
    """A policy that needs its environment's wrappers. It cannot decide from a `State`."""

    def __init__(self, chooser: Chooser, env_copy: EnvCopy, reason: str) -> None:
        self._chooser, self.env_copy, self.view = chooser, env_copy, env_copy.view
        self.note = f"sampled through its environment, which {reason}"

    def held(self) -> Any:
        return self._chooser.held(), self.env_copy

    def refuse(self) -> NoReturn:
        raise CopeError(
            f"the model can only be {self.note}. To follow its decisions, pass from_policy a "
            "function that does the wrappers' work, with like=env.unwrapped"
        )

    def reset(self, instance: Instance, seed: int | None = None) -> NoReturn:
        self.refuse()

    def act(self, state: State) -> NoReturn:
        self.refuse()

    def play(self, instance: Instance, deals: Sequence[Deal]) -> Played:
        """Play one episode of the instance for each deal."""
        family = Collection([instance.without_draws()], instance.name)
        family.max_processes, family.max_actions = self.env_copy.view.start(instance).shape
        family.room = family.room._replace(processes=family.max_processes)
        return self.play_on(family, deals)

    def play_on(self, family: Any, deals: Sequence[Deal]) -> Played:
        """Play one episode for each deal. `family` takes the place of the environment's own."""
        dealer = _Dealer(self.env_copy.core, family, deals)
        chooser, seed = self._chooser.fork(), deals[0][0][1]
        with private_randomness(seed):
            began, driver = stopwatch(), self.env_copy.open(dealer.batch_for, seed)
            if dealer.seats > driver.size:
                raise CopeError(f"the environment plays several episodes of {self.view.ID} in one")
            chooser.begin(driver.size, seed)
            while dealer.left:
                chooser.forget(driver.starts)
                actions = self._choose(chooser, driver)
                dealer.next_step()
                driver.step(actions)
        return Played(dealer.wins, (stopwatch() - began) / len(deals), dealer.illegal / len(deals))

    def _choose(self, chooser: Chooser, driver: Driver) -> np.ndarray:
        masks = driver.masks(chooser.heeds_info) if chooser.masked else None
        answer = chooser.choose(driver.observations, masks, range(driver.size))
        if isinstance(space := self.env_copy.spaces[1], spaces.Discrete) and space.start == 0:
            return checked(answer, driver.size, int(space.n))
        return np.asarray(answer)


class _Dealer:
    """Gives the next episode to whichever member of the vector resets, and records how it ends.

    It works on the batch under all the wrappers, since they may ignore seeds and options, and
    change any reward or info. Once every episode has been given out, members play ones that do not
    count.
    """

    def __init__(self, core: AnyCore, family: Any, deals: Sequence[Deal]) -> None:
        self._core = core
        self._family, self._deals, self._waiting = family, deals, deque(range(len(deals)))
        # For each (batch, slot), the index of its deal and the step at which it began.
        self._playing: dict[tuple[Any, int], tuple[int, int]] = {}
        self._seats: set[tuple[Any, int]] = set()
        self._step = self._unplayed = 0
        self._progress: Any = None
        self.wins, self.left, self.illegal = [False] * len(deals), len(deals), 0

    @property
    def seats(self) -> int:
        return len(self._seats)

    def batch_for(self, core: AnyCore) -> Any:
        return core.dealt(self._family, self._deal)

    def next_step(self) -> None:
        """Count the last step's illegal actions, and check that the episodes are still moving."""
        for batch, slot in self._playing:
            self.illegal += self._core.illegal(batch, slot)
        self._step += 1
        if self._step % _PATIENCE == 0:
            positions = {batch: self._core.positions(batch) for batch in dict(self._playing.keys())}
            progress = self.left, [positions[batch][slot] for batch, slot in self._playing]
            if progress == self._progress:
                raise CopeError(
                    f"an episode in the environment stood still for {_PATIENCE:,} steps"
                )
            self._progress = progress

    def _deal(self, batch: Any, slots: np.ndarray) -> None:
        for slot in slots.tolist():
            self._seats.add(seat := (batch, slot))
            if seat in self._playing:
                self._close(batch, slot, *self._playing.pop(seat))
        batch.choose_instances(slots)
        for slot in slots.tolist():
            if self._waiting:
                self._playing[batch, slot] = (index := self._waiting.popleft()), self._step
                (stream, _), draw = self._deals[index]
                batch.deal(slot, stream, draw)

    def _close(self, batch: Any, slot: int, index: int, began: int) -> None:
        if began == self._step and self._core.running(batch, slot):  # A wrapper reset twice.
            self._waiting.appendleft(index)
            self._unplayed += 1
            if self._unplayed > _PATIENCE:
                raise CopeError("the environment resets again and again, and plays no episode")
            return
        self.wins[index], self.left, self._unplayed = self._core.won(batch, slot), self.left - 1, 0
        self.illegal += self._core.illegal(batch, slot)
