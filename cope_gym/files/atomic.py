"""Writing that leaves either the old file or the whole new one."""

import errno
import os
import secrets
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from cope_gym.checks.errors import CopeError


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise CopeError(f"{path}: already exists; choose another name, or ask to overwrite it")


def refuse_other(path: Path, data: bytes) -> None:
    """Raise if writing `data` would replace something else."""
    if not (os.access(path, os.R_OK) and path.is_file() and path.read_bytes() == data):
        refuse_existing(path)


def try_output(path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Raise now what writing `path` would raise after the work. Nothing is left behind."""
    target = Path(path)
    with _writing(target) as scratch:
        if target.is_dir():
            raise OSError(errno.EISDIR, "it is a folder")
        if not overwrite:
            refuse_existing(target)
        missing = [folder for folder in target.parents if not folder.exists()]
        try:
            _fill(scratch, b"\0")
            with suppress(FileNotFoundError):
                target.lstat()  # Only a folder that exists tells that a name is too long.
        finally:
            for remove in scratch.unlink, *(folder.rmdir for folder in missing):
                with suppress(OSError):
                    remove()


def write_atomically(
    path: str | PathLike[str], content: str | bytes, *, overwrite: bool = False
) -> None:
    """Write a file, and its folder if need be. Other content is kept unless `overwrite`."""
    target = Path(path)
    data = content.encode() if isinstance(content, str) else content
    with _writing(target) as scratch:
        if not overwrite:
            refuse_other(target, data)
        try:
            _fill(scratch, data)
            scratch.replace(target)
        finally:
            with suppress(OSError):
                scratch.unlink()


@contextmanager
def noting_failure(failures: list[str] | None = None) -> Iterator[None]:
    """For an output that is worth less than the work: if it fails, warn and go on."""
    try:
        yield
    except CopeError as error:
        warnings.warn(str(error), stacklevel=3)
        if failures is not None:
            failures.append(str(error))


@contextmanager
def _writing(target: Path) -> Iterator[Path]:
    """A scratch name beside `target`, and the system's errors in the user's terms."""
    try:
        yield target.parent / f".{secrets.token_hex(8)}.tmp"
    except OSError as error:
        cause = error.strerror or str(error)
        if error.errno in (errno.EEXIST, errno.ENOTDIR):
            files = (f"{above} is not a folder" for above in target.parents if above.is_file())
            cause = next(files, cause)
        raise CopeError(f"{target}: cannot write: {cause}") from None


def _fill(file: Path, data: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("wb") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())
