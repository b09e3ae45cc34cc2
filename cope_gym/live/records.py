"""Lets Python use a one-record array with the syntax of kernels, such as `clock.now`."""

from functools import cache
from typing import Any

import numpy as np


def record(array: np.ndarray) -> Any:
    """A view of an array's first record, with the fields as attributes of Python's own types.

    It is ten times as quick as NumPy's view. It cannot be copied or pickled with its array.
    """
    return _structure(array.dtype).from_buffer(array.view(np.uint8))


@cache
def _structure(dtype: np.dtype) -> Any:
    return np.ctypeslib.as_ctypes_type(dtype)
