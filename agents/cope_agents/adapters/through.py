"""Playing a policy through copies of the user's own environment, on the instances to be scored."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from gymnasium import spaces

from cope_agents.adapters.choosers import Chooser, checked
from cope_agents.adapters.copies import Core
from cope_agents.adapters.driving import Driver
from cope_agents.adapters.environment import EnvCopy
from cope_agents.adapters.randomness import private_randomness
from cope_agents.agent.base import Agent, Deal, Played
from cope_gym import CopeError, Instance, State
from cope_gym.envs.batch import Batch
from cope_gym.families.collection import Collection
from cope_gym.kernel.compiler.timing import stopwatch

_PATIENCE = 1_000  # steps in which no episode moves on, or resets in which none is played


class ThroughEnvironment(Agent):
    """Plays whole episodes, and cannot decide from a `State`."""

    def __init__(self, chooser: Chooser, kept: EnvCopy, reason: str) -> None:
        self._chooser, self.kept, self.view = chooser, kept, kept.view
        self.note = f"sampled through its environment, which {reason}"

    def held(self) -> Any:
        return self._chooser.held(), self.kept

    def reset(self, instance: Instance, seed: int | None = None) -> NoReturn:
        raise CopeError(
            f"the model can only be {self.note}. To follow its decisions, pass from_policy a "
            "function that does the wrappers' work, with like=env.unwrapped"
        )

    def act(self, state: State) -> NoReturn:
        self.reset(state.instance)

    def play(self, instance: Instance, deals: Sequence[Deal]) -> Played:
        family = Collection([instance.without_draws()], instance.name)
        family.max_processes, family.max_actions = self.kept.view.start(instance).shape
        family.room = family.room._replace(processes=family.max_processes)
        dealer, chooser, seed = _Dealer(family, deals), self._chooser.fork(), deals[0][0][1]
        with private_randomness(seed):
            began, driver = stopwatch(), self.kept.open(dealer.batch_for, seed)
            if dealer.seats > driver.size:
                raise CopeError("the environment plays several episodes of CoPE-v0 in one")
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
        if isinstance(space := self.kept.spaces[1], spaces.Discrete) and space.start == 0:
            return checked(answer, driver.size, int(space.n))
        return np.asarray(answer)


class _Dealer:
    """Gives the planned episodes to whichever members reset, and reads how they end.

    It works under all the wrappers, which may ignore seeds and options, and change any reward or
    info. Once every episode is given out, members play ones that do not count.
    """

    def __init__(self, family: Collection, deals: Sequence[Deal]) -> None:
        self._family, self._deals, self._waiting = family, deals, deque(range(len(deals)))
        self._playing: dict[tuple[Batch, int], tuple[int, int]] = {}  # the deal, and when it began
        self._seats: set[tuple[Batch, int]] = set()
        self._step = self._unplayed = 0
        self._progress: Any = None
        self.wins, self.left, self.illegal = [False] * len(deals), len(deals), 0

    @property
    def seats(self) -> int:
        return len(self._seats)

    def batch_for(self, core: Core) -> Batch:
        return core.dealt(self._family, self._deal)

    def next_step(self) -> None:
        for batch, slot in self._playing:
            self.illegal += batch.episodes.status["illegal"].item(slot)
        self._step += 1
        if self._step % _PATIENCE == 0:
            progress = self.left, [batch.episodes.now.item(slot) for batch, slot in self._playing]
            if progress == self._progress:
                raise CopeError(
                    f"an episode in the environment stood still for {_PATIENCE:,} steps"
                )
            self._progress = progress

    def _deal(self, batch: Batch, slots: np.ndarray) -> None:
        batch.choose_instances(slots)
        for slot in slots.tolist():
            self._seats.add(seat := (batch, slot))
            if seat in self._playing:
                self._close(batch, slot, *self._playing.pop(seat))
            if self._waiting:
                self._playing[seat] = (index := self._waiting.popleft()), self._step
                (stream, _), draw = self._deals[index]
                batch.deal(slot, stream, draw)

    def _close(self, batch: Batch, slot: int, index: int, began: int) -> None:
        if began == self._step and batch.episodes.now["alive"][slot]:  # A wrapper reset twice.
            self._waiting.appendleft(index)
            self._unplayed += 1
            if self._unplayed > _PATIENCE:
                raise CopeError("the environment resets again and again, and plays no episode")
            return
        status = batch.episodes.status[slot]
        self.wins[index], self.left, self._unplayed = bool(status["success"]), self.left - 1, 0
        self.illegal += bool(status["illegal"])
