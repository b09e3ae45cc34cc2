"""The agent `live-rule`, a fixed rule for where to search and when to act. The manual says why."""

import numpy as np

from cope_gym.live.observation import split_live
from cope_gym.live.orders import ORDERS

_CORRECTED, _DEEP, _NARROW = map(ORDERS.index, ("corrected", "deep", "narrow"))
_ROUNDING = 0.01  # The observation's times are exact to well within this many typical actions.


def rule(observations: np.ndarray) -> np.ndarray:
    orders, urges = advice(observations)
    return orders + len(ORDERS) * (urges[np.arange(len(orders)), orders] > 0)


def advice(observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order to search in [batch], and a score for acting [batch, orders].

    The rule acts if the score of its order is positive.
    """
    seen = split_live(observations)
    urgent, harmless = _urgent(seen), seen["dead_ends"] == 0
    in_turn = np.where(seen["used"][:, _CORRECTED] > 0, _NARROW, _CORRECTED)
    orders = np.where(harmless & (seen["flat"] > 0.2), _DEEP, in_turn)
    safety = 1.3 * seen["share"].T + 0.8 * (seen["way_back"].T > 0) + 0.3 * harmless
    leisure = 1.6 * seen["slack"].T + 0.7 * seen["speed"] + 0.1
    return np.where(urgent, _CORRECTED, orders), np.where(urgent, 1, safety - leisure).T


def _urgent(seen: dict[str, np.ndarray]) -> np.ndarray:
    """Whether some order's best path is bound by a window, or begins with an instant step."""
    # Without a window, a path must start by the time left less its duration.
    unbound = _unscaled(seen["spare_actions"], 128) + _unscaled(seen["estimate"], 64)
    closes = _unscaled(1 - seen["closing"], 16) < np.minimum(unbound, 16) - _ROUNDING
    pressing = closes | (seen["wait"] > 0) | (seen["duration"] == 0)
    # Where jobs overlap, the only step is often to wait for a running one.
    return pressing.any(axis=1) | ((seen["instant"] > 0) & (seen["first_steps"] == 1))


def _unscaled(field: np.ndarray, most: float) -> np.ndarray:
    """The typical actions that a field on a logarithmic scale stands for."""
    return np.sign(field) * ((1 + most) ** np.abs(field) - 1)
