"""Writing that leaves either the old file or the whole new one."""

import os
import secrets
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


def write_atomically(
    path: str | PathLike[str], content: str | bytes, *, overwrite: bool = False
) -> None:
    """Write a file, and its folder if need be. Other content is kept unless `overwrite`."""
    target = Path(path)
    data = content.encode() if isinstance(content, str) else content
    scratch = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        if not overwrite:
            refuse_other(target, data)
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("wb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise CopeError(f"{target}: cannot write: {error.strerror or error}") from None
