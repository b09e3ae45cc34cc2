"""`live-rule`: where to search and when to act, by hand. The manual gives its reasons."""

import numpy as np

from cope_gym.live.observation import split_live
from cope_gym.live.orders import ORDERS

_CORRECTED, _DEEP, _NARROW = map(ORDERS.index, ("corrected", "deep", "narrow"))


def rule(observations: np.ndarray) -> np.ndarray:
    orders, urges = advice(observations)
    return orders + len(ORDERS) * (urges[np.arange(len(orders)), orders] > 0)


def advice(observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order to search in, and for each order how much speaks for acting."""
    seen = split_live(observations)
    urgent, harmless = (seen["windows"] > 0) | (seen["instant"] > 0), seen["dead_ends"] == 0
    in_turn = np.where(seen["used"][:, _CORRECTED] > 0, _NARROW, _CORRECTED)
    orders = np.where(harmless & (seen["flat"] > 0.2), _DEEP, in_turn)
    safety = 1.3 * seen["share"].T + 0.8 * (seen["way_back"].T > 0) + 0.3 * harmless
    leisure = 1.6 * seen["slack"].T + 0.7 * seen["speed"] + 0.1
    return np.where(urgent, _CORRECTED, orders), np.where(urgent, 1, safety - leisure).T
