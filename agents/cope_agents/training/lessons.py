"""Demonstrations for a warm start: states from nearly optimal play, with exact action values."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cope_agents.baselines.ppo import tokens
from cope_agents.baselines.ppo.storage import read_arrays, write_arrays
from cope_agents.training.module import Network
from cope_agents.training.rollouts import current_states
from cope_agents.training.teacher import Teacher
from cope_gym import Family
from cope_gym.checks.errors import located
from cope_gym.envs.batch import Batch

BATCH_SIZE = 512


class Lessons(NamedTuple):
    """A batch of demonstrations, as the network's inputs and its targets."""

    tokens: Any
    values: np.ndarray  # [state, action], with -1 for an illegal action.


def _one_by_one(network: Network, family: Family, decisions: str, seed: int) -> Iterator[Lessons]:
    batch = Batch(1, family, decisions=decisions, draws="model")

    def prepare() -> np.ndarray:
        current_states(batch, network)
        return batch.masks()[0]

    # Each instance is played once, so that the network sees many.
    for values in Teacher(batch, seed, prepare, replay=False):
        shown = network.tokenize(current_states(batch, network), batch.mode)
        yield Lessons(shown, values.astype(np.float32)[None])


def _new_batch(singles: Iterator[Lessons]) -> Lessons:
    parts, values = zip(*islice(singles, BATCH_SIZE), strict=True)
    return Lessons(tokens.join_tokens(list(parts)), np.concatenate(values))


def lessons(
    network: Network, family: Family, decisions: str, seed: int, count: int, folder: Path
) -> Iterator[Lessons]:
    """Yield `count` batches from training seeds. `folder` caches them for a resumed run."""
    kind, most = network.architecture.tokens, network.architecture.batches_per_file
    format_name = f"cope-lessons/{network.architecture.version}"
    for first in range(0, count, most):
        file, size = folder / f"{first}.npz", min(most, count - first)
        if not file.exists():
            singles = _one_by_one(network, family, decisions, (seed << 32) + first)
            arrays = {
                f"{k}.{part}": array
                for k, shown in enumerate(_new_batch(singles) for _ in range(size))
                for part, array in enumerate([*shown.tokens, shown.values])
            }
            write_arrays(file, {"format": format_name}, arrays, overwrite=False, compress=False)
        with located(file):
            arrays = read_arrays(file, format_name)[1]
        for k in range(size):
            *parts, values = (arrays[f"{k}.{part}"] for part in range(len(kind._fields) + 1))
            yield Lessons(kind(*parts), values)
