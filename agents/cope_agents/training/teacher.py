"""The solver plays, a little carelessly, and says what each action is worth on the way."""

from collections.abc import Callable, Iterator

import numpy as np

from cope_agents.baselines.ppo.states import States, branch
from cope_agents.baselines.solver.engine import Engine
from cope_gym import CopeError
from cope_gym.envs.batch import Batch
from cope_gym.kernel.batch import begin_many

_TEMPERATURES = (0.003, 0.01, 0.03)  # Of the teacher's own play, so that it meets mistakes too.
_LEAST_WEIGHT = 0.05
_KEPT = {1: 0.03, 2: 0.4}  # Of the many easy states with so few processes alive.
_PATIENCE = 10  # Instances in a row that give no state, or episodes that give no new one.
_LIMITS = 5.0, 200.0  # Seconds and MiB for one state; an instance beyond them is left out.
_WORK = 400  # States that the solver may search for each one that it teaches.
_ENOUGH = 100  # States of one instance, however long it took to solve.


class Teacher:
    """Plays in a batch of one, which stands at the state in question whenever values are yielded.

    `prepare` is called in each state. It may move the batch on, and returns a mask of the
    actions to rate. With `replay`, an instance is played again for as long as that repays solving.
    """

    def __init__(
        self, batch: Batch, seed: int, prepare: Callable[[], np.ndarray], replay: bool
    ) -> None:
        self._batch, self._prepare, self._replay = batch, prepare, replay
        self._random = np.random.default_rng(seed)
        self._rated = False  # whether the solver has answered, since the last look at this
        batch.seed(0, self._random)

    def __iter__(self) -> Iterator[np.ndarray]:
        """Values [action], with -1 for those that were not rated."""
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
            if not self._rated or len(taught) >= min(engine.states / _WORK, _ENOUGH):
                return
            begin_many.call(batch.problems, batch.episodes, batch.slots)

    def _episode(self, engine: Engine) -> Iterator[np.ndarray]:
        """Only failing branches are followed, so the later a state, the less often it is kept."""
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
            if random.random() < (_KEPT.get(alive, 1) if alive < first else 1) * weight**0.5:
                yield values
            noise = random.gumbel(size=len(values))
            action = (np.where(values < 0, -np.inf, values / temperature) + noise).argmax()
            after, ((unfinished, late, _),) = branch(states, batch.mode, np.array([action]))
            side = int(random.random() * (unfinished + late) < late)
            weight *= unfinished + late
            states.now[0], states.live[0] = after.now[side], after.live[side]
