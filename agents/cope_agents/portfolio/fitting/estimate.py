"""From one process's runs to its completion-time distribution."""

import numpy as np

from cope_gym import NEVER
from cope_gym.distribution import Time

_SLACK = 1e-12  # 1.1 / 0.1 is a little over 11, and 0.3 / 0.1 a little under 3.


def units_within(deadline: float, unit: float) -> float:
    return float(np.floor(deadline / unit * (1 + _SLACK)))


def units_taken(times: np.ndarray, unit: float, horizon: int) -> np.ndarray:
    """Times rounded up to whole units. All that lie past `horizon` come one unit after it."""
    with np.errstate(over="ignore"):
        return np.clip(np.ceil(times / unit * (1 - _SLACK)), 1, horizon + 1).astype(np.int64)


def estimate(units: np.ndarray, finished: np.ndarray, buckets: int | None) -> dict[Time, float]:
    """The Kaplan-Meier estimate. What is left after the last finished run is `never`."""
    from scipy import stats

    if not finished.any():
        return {NEVER: 1.0}
    curve = stats.ecdf(stats.CensoredData(units[finished], right=units[~finished])).sf
    times = np.unique(units[finished])
    unfinished = curve.evaluate(times)
    if buckets is not None and len(times) > buckets:
        kept = _ends_of_buckets(1 - unfinished, buckets)
        times, unfinished = times[kept], unfinished[kept]
    shares = -np.diff(unfinished, prepend=1.0)
    return dict(zip(times.tolist(), shares.tolist(), strict=True)) | {NEVER: float(unfinished[-1])}


def _ends_of_buckets(done: np.ndarray, buckets: int) -> list[int]:
    """Groups of about equal probability, as real run times crowd at the low end.

    A group counts at its last time, so it never promises more than the runs did.
    """
    ends: list[int] = []
    level = 0.0
    while level < done[-1]:
        wanted = level + (done[-1] - level) / (buckets - len(ends))
        last = len(ends) == buckets - 1
        ends.append(len(done) - 1 if last else int(np.searchsorted(done, wanted * (1 - _SLACK))))
        level = done[ends[-1]]
    return ends
