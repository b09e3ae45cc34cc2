"""Examples for a warm start: states near optimal play, with each action's exact value."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cope_agents.ppo import tokens
from cope_agents.ppo.states import branch
from cope_agents.ppo.storage import read_arrays, write_arrays
from cope_agents.ppo.v1 import tokens as tokens_v1
from cope_agents.solver.engine import Engine
from cope_agents.training.module import Network
from cope_agents.training.rollouts import current_states, skip_forced
from cope_gym import CopeError, Family
from cope_gym.checks.errors import located
from cope_gym.envs.batch import Batch

BATCH_SIZE = 512
_PER_FILE = {1: 50, 2: 8}  # by version; the largest tokens must fit the limit on a file
_TOKENS: dict[int, Any] = {1: tokens_v1.Tokens, 2: tokens.Tokens}  # by the format's version
_TEMPERATURES = (0.003, 0.01, 0.03)  # Of the teacher's own play, so that it meets mistakes too.
_LEAST_WEIGHT = 0.05
_KEPT = {1: 0.03, 2: 0.4}  # Of the many easy states with so few processes alive.
_PATIENCE = 10  # Unsolved instances in a row.
_LIMITS = 5.0, 200.0  # Seconds and MiB for one state; an instance beyond them is left out.


class Demonstrations(NamedTuple):
    tokens: Any
    values: np.ndarray  # [state, action]; -1 where illegal


def _examples(
    network: Network, family: Family, decisions: str, seed: int
) -> Iterator[Demonstrations]:
    """One state at a time, each kept with about the probability that an episode reaches it."""
    batch, random = (
        Batch(1, family, decisions=decisions, draws="model"),
        np.random.default_rng(seed),
    )
    batch.seed(0, random)
    unsolved = 0
    while unsolved < _PATIENCE:
        batch.start(batch.slots)
        states, (problem, position) = current_states(batch, network), batch.tables(0)
        engine = Engine(problem, True, *_LIMITS)
        temperature, weight = random.choice(_TEMPERATURES), 1.0
        while position.now["alive"] and weight > _LEAST_WEIGHT:
            found = engine.action_values(position, batch.mode, batch.masks()[0])
            unsolved = unsolved + 1 if found is None else 0
            if found is None:
                break
            if random.random() < _KEPT.get(position.now["alive"], 1) * weight**0.5:
                yield Demonstrations(
                    network.tokenize(states, batch.mode), found.astype(np.float32)[None]
                )
            noisy = np.where(found < 0, -np.inf, found / temperature) + random.gumbel(
                size=len(found)
            )
            after, ((unfinished, late, _),) = branch(states, batch.mode, np.array([noisy.argmax()]))
            side = int(random.random() * (unfinished + late) < late)
            weight *= unfinished + late
            states.now[0], states.live[0] = after.now[side], after.live[side]
            skip_forced(states, batch.mode, network)
    raise CopeError(f"{family.name} is too hard to solve for a warm start; train without one")


def _new_batch(examples: Iterator[Demonstrations]) -> Demonstrations:
    parts, values = zip(*islice(examples, BATCH_SIZE), strict=True)
    return Demonstrations(tokens.join_tokens(list(parts)), np.concatenate(values))


def demonstrations(
    network: Network, family: Family, decisions: str, seed: int, count: int, folder: Path
) -> Iterator[Demonstrations]:
    """`count` batches from training seeds. `folder` keeps them, in case the run is interrupted."""
    version = network.architecture.version
    kind, format_name = _TOKENS[version], f"cope-lessons/{version}"
    for first in range(0, count, _PER_FILE[version]):
        file, size = folder / f"{first}.npz", min(_PER_FILE[version], count - first)
        if not file.exists():
            examples = _examples(network, family, decisions, (seed << 32) + first)
            arrays = {
                f"{k}.{part}": array
                for k, shown in enumerate(_new_batch(examples) for _ in range(size))
                for part, array in enumerate([*shown.tokens, shown.values])
            }
            write_arrays(file, {"format": format_name}, arrays, overwrite=False, compress=False)
        with located(file):
            arrays = read_arrays(file, format_name)[1]
        for k in range(size):
            *parts, values = (arrays[f"{k}.{part}"] for part in range(len(kind._fields) + 1))
            yield Demonstrations(kind(*parts), values)
