"""`live-rule`: when to act, by hand."""

import numpy as np

from cope_gym.live.observation import split_live
from cope_gym.live.orders import ORDERS

_ORDER = ORDERS.index("corrected")


def rule(observations: np.ndarray) -> np.ndarray:
    seen = split_live(observations)
    slack, share, back = (seen[name][:, _ORDER] for name in ("slack", "share", "way_back"))
    return _ORDER + len(ORDERS) * ((slack < 0.3) | (share > 0.9) | (back > 0))
