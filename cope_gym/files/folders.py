"""Locking and checking the output folder of a long run, which a later run may resume."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from cope_gym.checks.errors import CopeError, quote


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, and lock it against other runs. The lock ends if the process dies."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise CopeError(f"{folder}: another run is writing to this folder") from None
    except OSError as error:
        raise CopeError(f"{folder}: cannot be used as a folder: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def check_same(folder: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    """Refuse to resume the run in `folder` if its `stored` settings differ from the `wanted`."""
    for key, value in wanted.items():
        if stored.get(key) != value:
            raise CopeError(
                f"{folder}: the run there has {key} {quote(stored.get(key))}, not {quote(value)}; "
                "repeat its options to resume it, or choose another path"
            )
