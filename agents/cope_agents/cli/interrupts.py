"""Ctrl-C ends a command even where Python does not act on it.

That is so inside the compiler, in a library's native code, and in an agent that catches everything.
"""

import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

STATUS = 130
_GRACE_SECONDS = 1.0  # To finish in good order. Files are written atomically, so none is cut.
_SHOW_CURSOR = b"\x1b[?25h"  # A progress bar hides it.

farewell: list[str] = ["Interrupted."]  # What is still to be said.


@contextmanager
def enforced() -> Iterator[None]:
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(reader, writer), daemon=True).start()
    try:
        yield
    except SystemExit as stop:
        if stop.code == STATUS:  # Unloading Numba or torch can take longer than all the rest.
            with suppress(OSError):
                sys.stdout.flush()
            os._exit(STATUS)
        raise


def _watch(reader: socket.socket, _writer: socket.socket) -> None:
    while reader.recv(1)[0] != signal.SIGINT:
        pass
    time.sleep(_GRACE_SECONDS)
    with suppress(OSError):
        os.write(2, _SHOW_CURSOR * os.isatty(2) + "".join(f"{x}\n" for x in farewell).encode())
    for child in multiprocessing.active_children():
        child.kill()
    os._exit(STATUS)
