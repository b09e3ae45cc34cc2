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
_IMPORT = re.compile(r"^from (cope_gym\.(?!kernel)[\w.]+) import (\([^)]*|.*)", re.MULTILINE)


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
        for _, text in sorted(_sources(package).items(), key=lambda pair: str(pair[0])):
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
    pending, seen, plain = list(filter(_has_kernels, _files(package))), set[Path](), set[Path]()
    while pending:
        if (file := pending.pop()) not in seen:
            seen.add(file)
            pending += filter(_has_kernels, _imports(file))
            plain.update(each for each in _imports(file) if _is_above(each, file))
    return {file: _text(file) for file in (*_files(_KERNEL), *seen, *plain)}


def _is_above(one: Path, other: Path) -> bool:
    folders = one.parts[:-1]
    return len(one.parts) < len(other.parts) and other.parts[: len(folders)] == folders


@cache
def _files(folder: Path) -> list[Path]:
    return list(folder.rglob("*.py"))


@cache
def _text(file: Path) -> bytes:
    return file.read_bytes()


def _has_kernels(file: Path) -> bool:
    return b"cope_gym.kernel" in _text(file)


@cache
def _imports(file: Path) -> list[Path]:
    """The modules of `cope_gym` that a file imports, apart from those of `cope_gym.kernel`."""
    found: list[Path] = []
    for module, names in _IMPORT.findall(_text(file).decode(errors="replace")):
        path = _KERNEL.parents[1].joinpath(*module.split("."))
        modules = [path / name for name in re.findall(r"\w+", names)] if path.is_dir() else [path]
        found += filter(Path.is_file, (each.with_suffix(".py") for each in modules))
    return found
