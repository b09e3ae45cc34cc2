"""Observations as the network reads them: one token for each process that is alive."""

import math
from typing import Any, NamedTuple

import numpy as np

from cope_gym.envs.layout import count_processes
from cope_gym.kernel.jit import direct, inline
from cope_gym.kernel.observation import Header, Row

PATH = 3  # How many of a prefix's next actions the observation shows.

_HEADER = np.dtype([(name, "f4") for name in Header._fields])
_ROW = np.dtype([(name, "f4") for name in Row._fields])
_ZERO, _TINY = np.float32(0), np.float32(1e-9)
FEATURES = 33


class Tokens(NamedTuple):
    """A batch of observations. Those of observation `k` are `offsets[k]:offsets[k + 1]`."""

    features: Any  # [token, FEATURES]
    paths: np.ndarray  # [token, PATH]; only ever compared, so that names do not matter
    moves: np.ndarray  # [token, 2]: its compute and its execute action, or -1 if illegal
    offsets: np.ndarray
    weights: np.ndarray  # [observation]


@inline
def _features(row: Any, wait: float) -> tuple[float, ...]:
    """Leaves out `weight`, `elapsed` and `unit`, on which good play does not depend."""
    soon = row.hazard * row.timely_all
    return (
        wait,
        row.can_compute,
        row.can_execute,
        row.gap,
        row.hazard,
        row.timely_none,
        row.timely_one,
        row.timely_all,
        row.chance_none,
        row.chance_one,
        row.chance_all,
        row.best_length,
        row.best_chance,
        row.second_length,
        row.second_chance,
        row.last_length,
        row.prefix_length,
        row.next_end,
        row.prefix_end,
        row.prefix_duration,
        row.start_by,
        row.first_deadline,
        row.first_deadline_probability,
        row.second_deadline,
        row.last_deadline,
        math.sqrt(row.hazard * row.timely_none),
        math.sqrt(row.hazard * row.timely_one),
        math.sqrt(soon),
        math.sqrt(row.chance_all),
        soon / (soon + row.gap + _TINY),
        row.best_chance / (row.best_chance + row.best_length + _TINY),
        # Being just in time and just too late are close in the times, and far apart in value.
        math.sqrt(max(row.first_deadline - row.prefix_end, _ZERO)),
        math.sqrt(max(row.first_deadline - row.gap, _ZERO)),
    )


@direct
def _pack(headers: np.ndarray, rows: np.ndarray, actions: int, out: Tokens) -> None:
    token, processes = 0, rows.shape[1]
    for index in range(len(rows)):
        for process in range(processes):
            row = rows[index, process]
            if row.alive > 0:
                features = _features(row, headers[index].wait)
                for column in range(FEATURES):
                    out.features[token, column] = 4 * (features[column] - 0.35)
                path = row.next_action, row.second_action, row.third_action
                for level in range(PATH):
                    out.paths[token, level] = round(path[level] * actions) - 1
                out.moves[token, 0] = process if row.can_compute > 0 else -1
                out.moves[token, 1] = processes + out.paths[token, 0] if row.can_execute > 0 else -1
                token += 1
        out.offsets[index + 1], out.weights[index] = token, headers[index].weight


def tokenize(observations: np.ndarray, action_count: int) -> Tokens:
    """`observations` is [batch, size], and `action_count` the size of the action space."""
    batch, size = observations.shape
    processes, split = count_processes(size), len(Header._fields)
    headers = np.array(observations[:, :split], np.float32, order="C").view(_HEADER)[:, 0]
    rows = np.array(observations[:, split:], np.float32, order="C").view(_ROW)
    count = np.count_nonzero(rows["alive"] > 0)
    tokens = Tokens(
        np.empty((count, FEATURES), np.float32),
        np.empty((count, PATH), np.int64),
        np.empty((count, 2), np.int64),
        np.zeros(batch + 1, np.int64),
        np.empty(batch, np.float32),
    )
    _pack.call(headers.copy(), rows, action_count - processes, tokens)
    return tokens
