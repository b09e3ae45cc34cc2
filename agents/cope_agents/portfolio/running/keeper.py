"""A script that stands between the runner and its programs, and answers for their processes.

It forks a keeper for each program. On Linux a keeper adopts its orphaned descendants, so they stay
its descendants even if they leave their group or session. It signals no other process. When its
line to the runner closes it ends them all, which holds even if the runner was killed outright.

It imports nothing of this package, so that it starts quickly and forks safely.
"""

import ctypes
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

import psutil

PAUSE, RESUME, PAUSED = "pause", "resume", "paused"

_SET_CHILD_SUBREAPER = 36
_ERROR_BYTES = 4096
_SETTLE = 0.05  # Seconds for a pause to take hold, or for a child such as `tee` to write the rest.
_GRACE = 0.25  # Between SIGTERM and SIGKILL.
_PATIENCE = 5.0  # For a process that cannot be killed, such as another user's.


class _Tail:
    """The last bytes from a pipe."""

    def __init__(self, pipe: Any, size: int) -> None:
        self.fileno, self._size = pipe.fileno, size
        self._data, self.total, self.open = bytearray(), 0, True

    def read(self) -> None:
        chunk = os.read(self.fileno(), 2**16)
        self.open, self.total = bool(chunk), self.total + len(chunk)
        self._data += chunk
        del self._data[: -self._size]

    def __bytes__(self) -> bytes:
        return bytes(self._data)


class _Keeper:
    """Answers PAUSE with PAUSED. Its last word is (status, time, output, its size, errors)."""

    def __init__(self, line: Connection, command: list[str], most: int) -> None:
        self._line, self._paused = line, list[psutil.Process]()
        self._signals, writer = socket.socketpair()
        writer.setblocking(False)
        signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
        for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: None)
        pipe = subprocess.PIPE
        self._child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, start_new_session=True
        )
        self._tails = _Tail(self._child.stdout, most), _Tail(self._child.stderr, _ERROR_BYTES)
        self._status: int | None = None

    def serve(self) -> None:
        try:
            while self._status is None:
                ready = self._read(None, self._line, self._signals)
                if self._signals in ready:
                    if set(self._signals.recv(4096)) != {signal.SIGCHLD}:
                        return
                    self._reap()
                elif self._line in ready:
                    {PAUSE: self._pause, RESUME: self._resume}[self._line.recv()]()
            self._report()
        finally:
            self._end()

    def _read(self, timeout: float | None, *others: Any) -> list[Any]:
        pipes: list[Any] = [tail for tail in self._tails if tail.open]
        ready = wait([*others, *pipes], timeout)
        for tail in self._tails:
            if tail in ready:
                tail.read()
        return ready

    def _reap(self) -> bool:
        """Whether no child is left."""
        try:
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if ended[0] == self._child.pid:
                    self._status = self._child.returncode = os.waitstatus_to_exitcode(ended[1])
        except ChildProcessError:
            return True
        return False

    def _pause(self) -> None:
        self._signal_group(signal.SIGSTOP)
        self._paused = _freeze()
        # A program that was already on its way out has ended, and is not paused.
        resting = psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE
        _until(lambda: psutil.Process(self._child.pid).status() in resting, _SETTLE)
        self._reap()
        if self._status is None:
            self._line.send(PAUSED)

    def _resume(self) -> None:
        _send(self._paused[::-1], signal.SIGCONT)  # Children first, lest a parent see them stopped.
        self._signal_group(signal.SIGCONT)

    def _report(self) -> None:
        ended, (output, errors) = time.monotonic(), self._tails
        while output.open or errors.open:
            self._read(_SETTLE)
            if time.monotonic() > ended + _SETTLE and not self._reap():
                break  # What it left behind holds the pipe open.
            if time.monotonic() > ended + _PATIENCE:
                break
        self._line.send((self._status, ended, bytes(output), output.total, bytes(errors)))

    def _end(self) -> None:
        family = _descendants()
        _send(family, signal.SIGTERM)
        _send(family, signal.SIGCONT)
        _until(self._reap, _GRACE)
        if sys.platform != "linux":  # There, only the group holds on to orphans.
            self._signal_group(signal.SIGKILL)
        _kill_descendants()

    def _signal_group(self, number: int) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._child.pid, number)


def _adopt_orphans() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def _descendants() -> list[psutil.Process]:
    return psutil.Process().children(recursive=True)


def _send(processes: list[psutil.Process], number: int) -> None:
    for process in processes:
        with suppress(psutil.Error):  # psutil also checks that the id has not been reused.
            process.send_signal(number)


def _freeze() -> list[psutil.Process]:
    """Stop every descendant, and then those that they forked meanwhile."""
    stopped: dict[psutil.Process, None] = {}
    limit = time.monotonic() + _PATIENCE
    while (new := [p for p in _descendants() if p not in stopped]) and time.monotonic() < limit:
        _send(new, signal.SIGSTOP)
        stopped |= dict.fromkeys(new)
    return list(stopped)


def _kill_descendants() -> None:
    def gone() -> bool:
        try:
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
        except ChildProcessError:
            return True
        _send(_freeze(), signal.SIGKILL)
        return False

    _until(gone, _PATIENCE)


def _until(done: Callable[[], bool], seconds: float) -> None:
    began = time.monotonic()
    while not done() and (waited := time.monotonic() - began) < seconds:
        time.sleep(min(0.0002 + waited / 4, 0.02))


def _keep(line: Connection) -> None:
    _adopt_orphans()
    command, most = line.recv()
    try:
        keeper = _Keeper(line, command, most)
    except OSError as error:
        line.send((126, time.monotonic(), b"", 0, os.fsencode(f"cannot start it: {error}")))
    else:
        keeper.serve()


def main() -> None:
    """Standard input is a socket, over which each program's line arrives."""
    door, keepers = socket.socket(fileno=os.dup(0)), []
    _adopt_orphans()  # Those of a keeper that is killed.
    for number in (signal.SIGCHLD, signal.SIGTERM):  # The runner may have had them ignored.
        signal.signal(number, signal.SIG_DFL)
    with suppress(ConnectionError):
        door.sendall(b".")
        while lines := socket.recv_fds(door, 1, 1)[1]:
            with Connection(lines[0]) as line:
                if (keeper := os.fork()) == 0:
                    door.close()
                    with suppress(EOFError, ConnectionError):
                        _keep(line)
                    os._exit(0)
                keepers.append(keeper)
    for keeper in keepers:
        os.kill(keeper, signal.SIGTERM)  # The runner may have lost track of one just begun.
    for keeper in keepers:
        os.waitpid(keeper, 0)
    _kill_descendants()


if __name__ == "__main__":
    main()
    os._exit(0)  # The runner is waiting, and Python takes a while to tidy up.
