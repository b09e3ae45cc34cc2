"""Choosing the folder in which compiled kernels are cached.

Its name is a hash of the source files that a kernel may depend on, so an edit leads to a new
folder.
"""

import hashlib
import inspect
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs

_KERNEL = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (cope_gym\.[\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def cache_folder(function: Callable[..., Any]) -> Path | None:
    """Return the folder for a kernel, or None if edits cannot be detected, as in a notebook."""
    source, config = Path(inspect.getfile(function)), numba.config
    if not source.is_file() or source.suffix != ".py" or function.__closure__:
        return None
    settings = numba.__version__, config.BOUNDSCHECK, config.OPT
    return _folder(source.parent, config.CACHE_DIR, repr(settings))


@cache
def _folder(package: Path, users_folder: str, settings: str) -> Path | None:
    """Hash the sources that a kernel of this package may call."""
    digest = hashlib.sha256(settings.encode())
    try:
        for _, text in sorted(_sources(package).items()):
            digest.update(text)
        root = users_folder or platformdirs.user_cache_dir("cope-gym")
        return Path(root, digest.hexdigest()[:16])
    except (OSError, RuntimeError):  # RuntimeError means that the user has no home folder.
        return None


def _sources(package: Path) -> dict[Path, bytes]:
    """`cope_gym.kernel`, the package's files with kernels, and all such files that those import.

    A file without kernels counts if one with kernels imports it from a folder above its own, since
    that is where the constants and types of sibling packages are.
    """
    sources = {file: file.read_bytes() for file in _KERNEL.rglob("*.py")}
    files, plain = list(package.rglob("*.py")), set[Path]()
    for file in files:
        if file in sources or b"cope_gym.kernel" not in (text := file.read_bytes()):
            continue
        sources[file] = text
        for module, names in _IMPORT.findall(text.decode(errors="replace")):
            path = _KERNEL.parents[1].joinpath(*module.split("."))
            modules = [path, *(path / name for name in re.findall(r"\w+", names))]
            for imported in filter(Path.is_file, (each.with_suffix(".py") for each in modules)):
                files.append(imported)
                if imported.parent in file.parent.parents:
                    plain.add(imported)
    return sources | {file: file.read_bytes() for file in plain}
