"""Reading the fields of an observation of `CoPE-Ranked-v0` by name."""

import numpy as np

from cope_gym.checks.errors import CopeError
from cope_gym.ranked import observation


def split_ranked(observations: np.ndarray) -> dict[str, np.ndarray]:
    """Return every field of `CoPE-Ranked-v0` by name, rescaled from [-1, 1] to [0, 1].

    Fields of the header are shaped [...], and those of the ranked processes [..., top].
    """
    shares = observations if hasattr(observations, "shape") else np.asarray(observations)
    size = shares.shape[-1] if shares.shape else 0
    top, rest = divmod(size - observation.HEADER_SIZE, observation.ROW_SIZE)
    if top < 1 or rest:
        raise CopeError(f"{size} values are not an observation of CoPE-Ranked-v0")
    shares = (shares + 1) / 2
    rows = shares[..., observation.HEADER_SIZE :].reshape(*shares.shape[:-1], top, -1)
    return {
        name: part[..., k]
        for part, kind in ((shares, observation.HEADER), (rows, observation.ROW))
        for k, name in enumerate(kind.names or ())
    }
