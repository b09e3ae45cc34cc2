"""Generates demonstrations, by playing a softmax policy over the solver's action values."""

from collections.abc import Callable, Iterator

import numpy as np

from cope_agents.baselines.ppo.states import States, branch
from cope_agents.baselines.solver.engine import Engine
from cope_gym import CopeError
from cope_gym.envs.batch import Batch
from cope_gym.kernel.batch import begin_many

# Each episode draws one of these softmax temperatures, so that states after mistakes occur too.
_TEMPERATURES = (0.003, 0.01, 0.03)
# An episode ends once the probability of getting so far without success is below this.
_LEAST_WEIGHT = 0.05
# States with only one or two living processes are easy and common, so only these shares of them are
# kept.
_KEEP_PROBABILITY = {1: 0.03, 2: 0.4}
# Give up after so many instances in a row with no state, or episodes with no new state.
_PATIENCE = 10
_LIMITS = 5.0, 200.0  # Seconds and MiB for one state; an instance beyond them is left out.
# An instance is replayed until it has given one demonstration for so many states that the solver
# searched.
_SEARCHED_PER_STATE = 400
_MAX_STATES_PER_INSTANCE = (
    100  # Replaying stops at so many demonstrations, however long solving took.
)


class Teacher:
    """Iterates over the exact action values of states from nearly optimal play.

    It plays in `batch`, which has one slot. Whenever values are yielded, the batch is in the state
    that they belong to.

    `prepare` is called in each state. It may advance the batch, and returns a mask of the actions
    to value. With `replay`, an instance that was costly to solve is played several times.
    """

    def __init__(
        self, batch: Batch, seed: int, prepare: Callable[[], np.ndarray], replay: bool
    ) -> None:
        self._batch, self._prepare, self._replay = batch, prepare, replay
        self._random = np.random.default_rng(seed)
        self._rated = False  # Whether the solver has valued the latest state of this instance.
        batch.seed(0, self._random)

    def __iter__(self) -> Iterator[np.ndarray]:
        """Yield the values [action] of each state, with -1 for actions outside the mask."""
        batch, failures, solved = self._batch, 0, b""
        while failures < _PATIENCE:
            batch.start(batch.slots)
            problem, self._rated = batch.tables(0)[0], False
            if solved != (solved := b"".join(table.tobytes() for table in problem)):
                engine = Engine(problem, True, *_LIMITS)
            yield from self._replays(engine) if self._replay else self._episode(engine)
            failures = 0 if self._rated else failures + 1
        raise CopeError(
            f"{batch.family.name} gives no examples: its instances are too hard to solve in "
            f"{_LIMITS[0]:g} s and {_LIMITS[1]:g} MiB, or hopeless from the start"
        )

    def _replays(self, engine: Engine) -> Iterator[np.ndarray]:
        """Play one instance repeatedly, and yield the values of each distinct state once."""
        batch, taught, stale = self._batch, set(), 0
        position = batch.tables(0)[1]
        while stale < _PATIENCE:
            stale += 1
            for values in self._episode(engine):
                key = position.now.tobytes() + position.live[: position.now["alive"]].tobytes()
                if key not in taught:
                    taught.add(key)
                    stale = 0
                    yield values
            if not self._rated or len(taught) >= min(
                engine.states / _SEARCHED_PER_STATE, _MAX_STATES_PER_INSTANCE
            ):
                return
            begin_many.call(batch.problems, batch.episodes, batch.slots)

    def _episode(self, engine: Engine) -> Iterator[np.ndarray]:
        """Play one episode, following only the outcomes in which it has not succeeded yet.

        That reaches late states too often, so a state is kept with the square root of its `weight`,
        the probability of no success so far.
        """
        batch, random, status = self._batch, self._random, self._batch.episodes.status[0]
        states = States(batch.problems, batch.slots, batch.episodes.now, batch.episodes.live)
        position, temperature, weight = batch.tables(0)[1], random.choice(_TEMPERATURES), 1.0
        first = int(position.now["alive"])
        while weight > _LEAST_WEIGHT:
            status["weight"] = weight if status["expected"] else 1.0
            mask, alive = self._prepare(), int(position.now["alive"])
            if not alive:
                return
            values = engine.action_values(position, batch.mode, mask)
            self._rated = values is not None
            if values is None:
                return
            if (
                random.random()
                < (_KEEP_PROBABILITY.get(alive, 1) if alive < first else 1) * weight**0.5
            ):
                yield values
            noise = random.gumbel(size=len(values))
            action = (np.where(values < 0, -np.inf, values / temperature) + noise).argmax()
            after, ((unfinished, late, _),) = branch(states, batch.mode, np.array([action]))
            side = int(random.random() * (unfinished + late) < late)
            weight *= unfinished + late
            states.now[0], states.live[0] = after.now[side], after.live[side]
