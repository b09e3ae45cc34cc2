"""`live-rule`: when to act, by hand. The manual gives its reasons."""

import numpy as np

from cope_gym.live.observation import split_live
from cope_gym.live.orders import ORDERS

_ORDER = ORDERS.index("corrected")


def rule(observations: np.ndarray) -> np.ndarray:
    return _ORDER + len(ORDERS) * (urge(observations) > 0)


def urge(observations: np.ndarray) -> np.ndarray:
    """How much speaks for acting."""
    seen = split_live(observations)
    slack, share, back = (seen[name][:, _ORDER] for name in ("slack", "share", "way_back"))
    safety = 1.3 * share + 0.8 * (back > 0) + 0.3 * (seen["dead_ends"] == 0)
    leisure = 1.6 * slack + 0.7 * seen["speed"] + 0.1
    urgent = (seen["windows"] > 0) | (seen["instant"] > 0)
    return np.where(urgent, 1, safety - leisure)
