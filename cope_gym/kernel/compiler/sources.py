"""Choosing the folder in which compiled kernels are cached.

Its name is a hash of the source files that a kernel may depend on, so an edit leads to a new
folder.
"""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs


def cache_folder(function: Callable[..., Any]) -> Path | None:
    """Return the folder for a kernel, or None if edits cannot be detected, as in a notebook."""
    source, config = Path(inspect.getfile(function)), numba.config
    if not source.is_file() or source.suffix != ".py" or function.__closure__:
        return None
    settings = numba.__version__, config.BOUNDSCHECK, config.OPT
    return _folder(source.parent, config.CACHE_DIR, repr(settings))


@cache
def _folder(package: Path, users_folder: str, settings: str) -> Path | None:
    """Hash the sources that a kernel may call: `cope_gym.kernel`, and its own package's kernels."""
    digest, here = hashlib.sha256(settings.encode()), Path(__file__).parents[1]
    try:
        for source in sorted({*here.rglob("*.py"), *package.rglob("*.py")}):
            text = source.read_bytes()
            if b"cope_gym.kernel" in text or here in source.parents:
                digest.update(text)
        root = users_folder or platformdirs.user_cache_dir("cope-gym")
        return Path(root, digest.hexdigest()[:16])
    except (OSError, RuntimeError):  # RuntimeError means that the user has no home folder.
        return None
