"""Live searches side by side, with what the environments' adapters ask of a `Batch`."""

from collections.abc import Callable, Mapping
from functools import partial
from random import Random
from typing import Any

import numpy as np
from gymnasium import spaces

from cope_gym.checks import specs, values
from cope_gym.checks.errors import CopeError, located, quote, unknown_option
from cope_gym.envs.reset_options import Options, read_options
from cope_gym.families.base import seeds_of
from cope_gym.kernel.batch import Results
from cope_gym.live.built_in import make_problem
from cope_gym.live.catalogue import PROBLEMS, TRAINING
from cope_gym.live.graph import PLANNED, SEARCHING
from cope_gym.live.observation import SIZE
from cope_gym.live.orders import ACTIONS
from cope_gym.live.search import Search

ID = "CoPE-Live-v0"
_MAX_SLOTS = 100_000


class LiveView:
    size, choices = SIZE, ACTIONS

    def spaces(self) -> tuple[spaces.Box, spaces.Discrete]:
        return spaces.Box(-1.0, 1.0, (SIZE,), np.float32), spaces.Discrete(ACTIONS)

    def shown(self, vectors: np.ndarray, masks: np.ndarray) -> np.ndarray:
        return vectors


class Problems:
    """From a seed to a search, for the argument `problem`. The seed picks one of a list."""

    def __init__(self, problem: Any = None) -> None:
        listed = TRAINING if problem is None else problem
        listed = listed if isinstance(listed, list | tuple) else [listed]
        if not listed:
            raise CopeError("problem is an empty list")
        self._makers = [_maker(each) for each in listed]

    def __call__(self, seed: int) -> Search:
        made = self._makers[seed % len(self._makers)](seed)
        with located(f"problem({seed})"):
            return Search(*values.several(made, "it", ("search problem", "deadline", "rate")))


def _maker(problem: Any) -> Callable[[int], Any]:
    if isinstance(problem, str):
        if ":" not in problem:
            return partial(make_problem, values.choice(problem, "problem", PROBLEMS))
        problem = specs.import_object(problem)
    if not callable(problem):
        raise CopeError(
            f"problem must be a name, or a function from a seed to (search problem, deadline, "
            f"rate), not {quote(problem)}"
        )
    return problem


class LiveBatch:
    view, padding, threads, watch = LiveView(), None, 1, None

    def __init__(self, size: int, problem: Any = None, split: str = "train", **others: Any) -> None:
        for name in others:
            raise unknown_option(name, ("problem", "split", "render_mode"), ID)
        self.size = size = values.whole(size, "num_envs", 1, _MAX_SLOTS)
        self.slots, self.running, self.strict = np.arange(size), False, set[int]()
        self.problems = Problems(problem)
        self.searches: list[Any] = [None] * size
        self._over, self._streams = [False] * size, [Random(0)] * size
        self._splits = np.empty(size, object)
        self.set_split(slice(None), split)

    def split(self, slot: int) -> str:
        return self._splits[slot]

    def set_split(self, slots: int | slice, split: str) -> None:
        seeds_of(split)
        self._splits[slots] = split

    def reset(
        self, slots: np.ndarray, generators: Mapping[int, np.random.Generator], options: Options
    ) -> None:
        """Start new searches. After an error, the running ones go on as before."""
        chosen = slots.tolist()
        seeded = {slot: Random(int(each.integers(2**63))) for slot, each in generators.items()}
        streams = [seeded.get(slot) or self._streams[slot] for slot in chosen]
        asked = np.full(len(chosen), -1)
        with located("reset options"):
            if options is not None and read_options(options, self.size, slots, asked):
                raise CopeError(f"{ID} has no draws; its one option is instance_seed")
        searches = []
        for slot, stream, seed in zip(chosen, streams, asked.tolist(), strict=True):
            drawn = stream.choice(seeds_of(self._splits[slot]))
            searches.append(self.problems(drawn if seed < 0 else seed))
        for slot, stream, search in zip(chosen, streams, searches, strict=True):
            self._streams[slot], self.searches[slot], self._over[slot] = stream, search, False

    def play(self, slot: int, action: int) -> tuple[np.ndarray, float, bool, bool]:
        """The observation, the reward, and whether the episode is over and is won.

        A search that ends with its first expansion still takes one step, to be paid.
        """
        search, reward = self.searches[slot], 0.0
        if action >= 0 and not self._over[slot]:
            if search.status == SEARCHING:
                search.step(action)
            self._over[slot], reward = search.status != SEARCHING, float(search.status == PLANNED)
        over = self._over[slot]
        return search.observation, reward, over, over and search.status == PLANNED

    def new_results(self) -> Results:
        observations, flags = (
            np.empty((self.size, SIZE), np.float32),
            np.zeros((3, self.size), bool),
        )
        return Results(observations, self.allowed(), np.empty(self.size), *flags)

    def advance(self, slots: np.ndarray, actions: np.ndarray, out: Results) -> None:
        played = map(self.play, slots.tolist(), actions[slots].tolist())
        columns = out.observations, out.rewards, out.done, out.success
        for column, new in zip(columns, zip(*played, strict=True), strict=True):
            column[slots] = new
        out.masks[slots] = 1

    def info(self, results: Results) -> dict[str, np.ndarray]:
        return {
            "action_mask": results.masks,
            "is_success": results.success,
            "illegal_action": results.illegal,
        }

    def allowed(self, slot: int | None = None) -> np.ndarray:
        return np.ones((self.size if slot is None else 1, ACTIONS), np.int8)
