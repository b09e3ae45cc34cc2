"""Opening a log, which may be compressed or lie in a folder."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cope_gym.checks.errors import CopeError
from cope_gym.files.reading import decode, read_bytes

MAX_LOG_BYTES = 128 * 2**20
_PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"BZh91AY": bz2.open,
}


def in_folder(folder: Path, name: str) -> Path | None:
    paths = (folder / (name + suffix) for suffix in ("", ".xz", ".gz", ".bz2"))
    return next((path for path in paths if path.is_file()), None)


def unpacked(path: Path) -> bytes:
    data = read_bytes(path, MAX_LOG_BYTES)
    for mark, opener in _PACKED.items():
        if data.startswith(mark):
            try:
                with opener(io.BytesIO(data)) as stream:
                    data = stream.read(MAX_LOG_BYTES + 1)
            except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
                raise CopeError(f"cannot unpack it: {error}") from None
            if len(data) > MAX_LOG_BYTES:
                raise CopeError(f"it unpacks to more than the limit of {MAX_LOG_BYTES >> 20} MiB")
    return data


def text_of(data: bytes, path: Path, encoding: str | None) -> str:
    if data[257:262] == b"ustar":
        raise CopeError("this is an archive; unpack it, and name the log inside")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise CopeError("this workbook is old or has a password; save it as plain .xlsx or CSV")
    text = decode(data, path, encoding)
    if not text or text.isspace():
        raise CopeError("the file is empty")
    if "\0" in text:
        raise CopeError("this is no text file; save the table as CSV")
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text  # as copied from a page
