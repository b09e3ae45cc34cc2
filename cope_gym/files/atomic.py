"""Writing that leaves either the old file or the whole new one."""

import os
import secrets
from os import PathLike
from pathlib import Path

from cope_gym.errors import CopeError


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise CopeError(f"{path}: already exists; choose another name, or ask to overwrite it")


def write_atomically(
    path: str | PathLike[str], content: str | bytes, *, overwrite: bool = False
) -> None:
    """Write a file, and its folder if need be. Other content is kept unless `overwrite`."""
    target = Path(path)
    data = content.encode() if isinstance(content, str) else content
    scratch = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        if not overwrite and not (target.is_file() and target.read_bytes() == data):
            refuse_existing(target)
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
