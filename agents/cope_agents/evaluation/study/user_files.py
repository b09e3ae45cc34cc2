"""The user's own source files: those that Python can import, and that no library installed."""

import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

OURS = "cope_gym", "cope_agents"
_INSTALLED = {"site-packages", "dist-packages"}
_SUFFIXES = ".py", ".pyx", ".so", ".pyd"
_MAX_ENTRIES = 20_000  # A notebook may run in a home folder. Past this, only packages are entered.


@cache
def _libraries() -> list[Path]:
    folders = [
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(sys.executable).parent),
    ]
    folders += [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")]
    return [Path(folder).resolve() for folder in folders]


@cache
def in_library(file: str) -> bool:
    path = Path(file).resolve()
    return not _INSTALLED.isdisjoint(path.parts) or any(map(path.is_relative_to, _libraries()))


def digest_sources(modules: Iterable[str]) -> str:
    """Of the source files in the packages of these modules, beside them, and on `sys.path`.

    It does not matter whether they have been imported, nor where the project lies.
    """
    roots = {
        Path(entry).resolve() for entry in sys.path if not in_library(str(Path(entry).resolve()))
    }
    roots |= {root for name in modules for root in _roots(name)}
    files = {file for root in roots for file in _sources(root)}
    found = hashlib.sha256()
    for name, content in sorted(filter(None, map(_digest, files))):
        found.update(name.encode(errors="replace") + content)
    return found.hexdigest()


def _roots(name: str) -> list[Path]:
    top = vars(sys.modules.get(name.partition(".")[0], sys))
    places = [
        Path(place).resolve() for place in top.get("__path__") or [top.get("__file__") or "."]
    ]
    return [
        place if in_library(str(place)) or not top.get("__file__") else place.parent
        for place in places
    ]


def _sources(root: Path) -> Iterator[Path]:
    if root.is_file():
        yield root
    pending, met, room = [root], {root}, _MAX_ENTRIES
    for folder in pending:
        with suppress(OSError), os.scandir(folder) as listing:
            entries = sorted(listing, key=lambda entry: entry.name)
            room -= len(entries)
            for entry in entries:
                if entry.name.endswith(_SUFFIXES) and entry.is_file():
                    yield Path(entry.path)
                elif entry.is_dir() and _may_hold_code(Path(entry.path), room > 0):
                    real = Path(entry.path).resolve()
                    pending += {real} - met  # Links may form a ring.
                    met.add(real)


def _may_hold_code(folder: Path, thorough: bool) -> bool:
    if folder.name.startswith(".") or folder.name in {*OURS, *_INSTALLED, "__pycache__"}:
        return False
    if any(os.path.lexists(folder / mark) for mark in ("pyvenv.cfg", "conda-meta")):
        return False
    return (thorough and not in_library(str(folder))) or os.path.lexists(folder / "__init__.py")


def _digest(file: Path) -> tuple[str, bytes] | None:
    try:
        if file.suffix in (".so", ".pyd"):  # Too large to read.
            found = file.stat()
            return f"{file.name}:", repr((found.st_size, found.st_mtime_ns)).encode()
        return f"{file.name}:", hashlib.sha256(file.read_bytes()).digest()
    except OSError:
        return None  # Nor could Python import it.
