"""Making sure that a copied or unpickled object has arrays that kernels can write to.

Ray and joblib deliver arrays in read-only or shared memory, and a copied NumPy record ignores
assignments to its fields.
"""

from typing import Any

import numpy as np


def owned(value: Any) -> Any:
    """Return `value` with a private, writable copy of each array and record, even in tuples."""
    if isinstance(value, np.void):
        return owned(np.asarray(value).reshape(1))[0]
    if isinstance(value, np.ndarray):
        kind = value.dtype if value.dtype.isnative else value.dtype.newbyteorder("=")
        return np.array(value, kind, order="C")
    if type(value) is tuple or (isinstance(value, tuple) and hasattr(value, "_make")):
        return getattr(value, "_make", tuple)(map(owned, value))
    return value


class OwnsArrays:
    """A base class whose copies and unpickled objects get `owned` attributes.

    Two attributes that were views of one array are separate afterwards.
    """

    __slots__ = ()

    def __setstate__(self, state: Any) -> None:
        # For a class with __slots__, the state is a pair of dictionaries.
        for attributes in state if isinstance(state, tuple) else (state,):
            for name, value in (attributes or {}).items():
                object.__setattr__(self, name, owned(value))
