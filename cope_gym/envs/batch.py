"""Any number of episodes side by side: the options, seeding and state that all adapters share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cope_gym import values
from cope_gym.episode import Episode
from cope_gym.errors import CopeError, IllegalActionError, located, quote, unknown
from cope_gym.families.base import Family, check_seed, seeds_of
from cope_gym.families.lookup import collect, make_family
from cope_gym.instance import Draw, Instance
from cope_gym.kernel import batch as kernels
from cope_gym.kernel.full_observation import full_size
from cope_gym.kernel.luck import EPISODE, LUCK
from cope_gym.kernel.observation import observation_size
from cope_gym.kernel.shelf import view
from cope_gym.kernel.tables import LIVE, NOW, Position, Problem
from cope_gym.packing import pack_draw, unpack_draw
from cope_gym.state import State, choose_padding, make_mode, too_little_padding

REWARDS = ("sampled", "expected")
_RESET_OPTIONS = ("completion_times", "deadlines", "instance_seed")
_MAX_SLOTS = 1_000_000
_MAX_PICK = 2**52


def _choose_family(family: Any, instance: Any, instances: Any, options: dict[str, Any]) -> Family:
    if sum(source is not None for source in (family, instance, instances)) > 1:
        raise CopeError("give only one of family, instance and instances")
    if instance is not None or instances is not None:
        family = collect(instances if instance is None else instance)
    return make_family("puzzle15" if family is None else family, **options)


class Batch:
    """The arguments after `size` are the environment's; `CopeEnv` documents them."""

    def __init__(
        self,
        size: int,
        family: Any = None,
        instance: Any = None,
        instances: Any = None,
        decisions: str = "unit",
        reward: str = "sampled",
        strict: bool = False,
        split: str = "train",
        draws: str | None = None,
        observation: str = "summary",
        padding: Any = None,
        **family_options: Any,
    ) -> None:
        if reward not in REWARDS:
            raise unknown("reward", reward, REWARDS)
        self.size = size = values.whole(size, "num_envs", 1, _MAX_SLOTS)
        self.strict = values.flag(strict, "strict")
        self.family = _choose_family(family, instance, instances, family_options)
        self.draws = self.family.choose_draws(draws)
        if self.draws == "recorded" and reward == "expected":
            raise CopeError(
                'reward="expected" pays the probabilities of the model, so it cannot play '
                'recorded draws; choose reward="sampled" or draws="model"'
            )
        self.mode = make_mode(self.family.max_processes, self.family.max_actions, decisions)
        self.action_count = self.mode.processes + self.mode.actions
        self.observation = observation
        self.padding = choose_padding(observation, padding, self.mode, self.family.padding)
        self.observation_size = observation_size(self.mode.processes)
        if self.padding:
            self.observation_size = full_size(self.mode, self.padding)
        self.shelf = self.family.new_shelf(size)
        per_process = size, self.mode.processes
        self.episodes = kernels.Episodes(
            np.zeros(size, NOW),
            np.zeros(per_process, LIVE),
            np.zeros(per_process, LUCK),
            np.zeros(size, EPISODE),
        )
        self.episodes.status["expected"] = reward == "expected"
        self.slots = np.arange(size)
        self._decisions, self._split = decisions, seeds_of(split)
        self._seeds = np.zeros(size, np.int64)
        self._starts: dict[int, tuple[int, State]] = {}

    def seed(self, slot: int, generator: np.random.Generator) -> None:
        self.episodes.status["stream"][slot] = generator.integers(2**64, dtype=np.uint64)

    def deal(self, slots: np.ndarray, options: Mapping[str, Any] | None = None) -> None:
        """Put a new instance in each slot, and with it any draw that is not to be sampled.

        Bad options raise before any running episode is touched.
        """
        status, luck = self.episodes.status, self.episodes.luck
        seeds = np.empty(len(slots), np.int64)
        split, draw = self._split, None
        kernels.draw_seeds.call(status, slots, split.start, split.stop - 1, seeds)
        if options:
            with located("reset options"):
                draw = self._read_options(options, seeds)
        if self.draws == "recorded":
            picks = np.empty(len(slots), np.int64)
            kernels.draw_seeds.call(status, slots, 0, _MAX_PICK, picks)
            self.shelf = self.family.fill_recorded(self.shelf, slots, seeds, picks, luck)
        else:
            self.shelf = self.family.fill(self.shelf, slots, seeds)
        self._seeds[slots] = seeds
        status["recorded"][slots] = self.draws == "recorded" or draw is not None
        if draw is not None:
            luck[slots, : len(draw.deadlines)] = pack_draw(self.instance(int(slots[0])), draw)

    def start(self, slots: np.ndarray) -> None:
        """Deal new instances to these slots and begin their episodes, without observing them."""
        slots = np.array(slots, np.int64)
        self.deal(slots)
        kernels.begin_many.call(self.shelf, self.episodes, slots)

    def _read_options(self, options: Mapping[str, Any], seeds: np.ndarray) -> Draw | None:
        for key in options:
            if key not in _RESET_OPTIONS:
                raise unknown("option", key, _RESET_OPTIONS)
        if "instance_seed" in options:
            seeds[:] = check_seed(options["instance_seed"])
        if ("completion_times" in options) != ("deadlines" in options):
            raise CopeError("completion_times and deadlines must be given together")
        if "deadlines" not in options:
            return None
        draw = Draw(options["completion_times"], options["deadlines"])
        for seed in set(seeds.tolist()):
            instance = self.family(seed)
            (instance.check_draw if self.draws == "model" else instance.check_entries)(draw)
        return draw

    def _first_state(self, slot: int) -> State:
        seed = self._seeds.item(slot)
        if slot not in self._starts or self._starts[slot][0] != seed:
            self._starts[slot] = seed, State(self.family(seed), self._decisions, self.mode[:2])
        return self._starts[slot][1]

    def instance(self, slot: int) -> Instance:
        return self._first_state(slot).instance

    def state(self, slot: int) -> State:
        """A snapshot, without the hidden draws."""
        state = self._first_state(slot).copy()
        kernels.snapshot.call(self.shelf, self.episodes, slot, state.problem, state.position)
        state.weight = self.episodes.status["weight"].item(slot)
        return state

    def tables(self, slot: int) -> tuple[Problem, Position]:
        """Views that follow the running episode, for kernels that need no `Instance`."""
        return view(self.shelf, slot), Position(self.episodes.now[slot], self.episodes.live[slot])

    def extend(self, slots: np.ndarray, observations: np.ndarray) -> None:
        """Make the summaries of these slots full observations, if that is what was asked for."""
        if self.padding:
            slot = kernels.extend_many.call(
                self.shelf, self.episodes, self.mode, self.padding, slots, observations
            )
            if slot >= 0:
                raise too_little_padding(self.instance(slot), self.padding)

    def masks(self) -> np.ndarray:
        masks = np.zeros((self.size, self.action_count), np.int8)
        kernels.fill_masks.call(self.shelf, self.episodes, self.mode, masks)
        return masks

    def stream(self, slot: int) -> int:
        return self.episodes.status["stream"].item(slot)

    def episode(self, slot: int, stream: int) -> Episode:
        """The slot's episode over again, given the stream with which it started."""
        status, start = self.episodes.status[slot], self._first_state(slot)
        luck = self.episodes.luck[slot, : len(start.instance.processes)]
        draw = unpack_draw(luck) if status["recorded"] else None
        return Episode(start, stream, draw, bool(status["expected"]))

    def refuse(self, slot: int, action: int) -> IllegalActionError:
        state = self.state(slot)
        where = f" in environment {slot}" if self.size > 1 else ""
        return IllegalActionError(
            f"action {action} is illegal at time {state.clock}{where}; "
            f"the legal ones are {quote(state.legal_actions())}"
        )
