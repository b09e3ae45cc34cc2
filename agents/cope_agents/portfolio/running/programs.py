"""Programs that can be paused, and that all end with the block in which they were started."""

import os
import shlex
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from cope_agents.portfolio.running import keeper
from cope_gym.checks.errors import CopeError, quote


class Ending(NamedTuple):
    status: int  # negative for a signal
    at: float  # on `time.monotonic`
    output: bytes  # the last of what it printed
    printed: int  # bytes in all
    errors: bytes

    def describe(self) -> str:
        how = f"exited with status {self.status}"
        if self.status < 0:
            how = f"was ended by signal {-self.status} ({signal.strsignal(-self.status)})"
        said = self.errors.decode(errors="replace").strip().splitlines()
        return f"{how}: {said[-1][-200:]}" if said else how


class Program:
    """Runs from the moment it is made. It can be waited for like a connection."""

    def __init__(self, door: socket.socket, command: list[str], most: int) -> None:
        self._socket, far = socket.socketpair()
        self._socket.setblocking(True)  # Whatever `socket.setdefaulttimeout` says.
        far.setblocking(True)
        with far:
            socket.send_fds(door, [b"."], [far.fileno()])
        self._line = Connection(os.dup(self._socket.fileno()))
        self.fileno = self._line.fileno
        self.ending: Ending | None = None
        self._send((command, most))

    def resume(self) -> None:
        self._send(keeper.RESUME)

    def pause(self) -> None:
        """Returns once it is paused, or has an `ending`."""
        self._send(keeper.PAUSE)
        self.receive()

    def receive(self) -> None:
        try:
            answer = self._line.recv()
        except (EOFError, OSError):
            answer = -signal.SIGKILL, time.monotonic(), b"", 0, b""  # The keeper was killed.
        if answer != keeper.PAUSED:
            self.ending = Ending(*answer)
            self.stop()

    def stop(self) -> None:
        _hang_up(self._socket)
        self._line.close()

    def _send(self, message: Any) -> None:
        with suppress(ConnectionError):  # It has ended, which `receive` will tell.
            self._line.send(message)


class Launcher:
    def __init__(self, door: socket.socket) -> None:
        self._door, self.started = door, list[Program]()

    def start(self, command: list[str], most: int) -> Program:
        """`most` is how many bytes of its output are kept."""
        try:
            self.started.append(Program(self._door, command, most))
        except OSError as error:
            raise CopeError(f"cannot start {quote(command[0])}: {error.strerror}") from None
        return self.started[-1]


@contextmanager
def launching() -> Iterator[Launcher]:
    """However the block ends, every process that its programs made has ended by then."""
    if os.name != "posix":
        raise CopeError("pausing programs needs a system like Linux; on Windows, use WSL")
    door, far = socket.socketpair()
    door.setblocking(True)
    far.setblocking(True)
    launcher = Launcher(door)
    with door, _unwinding_on_signals():
        with far:  # In a session of its own, so that Ctrl-C reaches only the runner.
            arguments = [sys.executable, "-P", keeper.__file__]
            helper = subprocess.Popen(
                arguments, stdin=far.fileno(), stdout=subprocess.DEVNULL, start_new_session=True
            )
        try:
            if not door.recv(1):
                raise CopeError(f"cannot run {shlex.join(arguments)}, which starts the programs")
            yield launcher
        finally:
            for program in launcher.started:
                program.stop()
            _hang_up(door)
            helper.wait()


def _hang_up(line: socket.socket) -> None:
    with suppress(OSError):
        line.shutdown(socket.SHUT_RDWR)  # Closing would not do if the caller has forked.
    line.close()


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """A signal that would end this process at once does so after the block has tidied up."""
    caught: list[int] = []

    def unwind(number: int, _: Any) -> None:
        caught.append(number)
        if len(caught) == 1:
            raise SystemExit(128 + number)

    numbers = signal.SIGTERM, signal.SIGHUP
    allowed = threading.current_thread() is threading.main_thread()
    taken = [n for n in numbers if allowed and signal.getsignal(n) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, unwind)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
        if caught:
            signal.raise_signal(caught[0])
