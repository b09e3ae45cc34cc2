"""Programs that can be paused, and that all end with the block in which they were started."""

import os
import selectors
import shlex
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib.util import find_spec
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from cope_agents.portfolio.running import keeper
from cope_agents.portfolio.running.planners import Planner
from cope_gym.checks.errors import CopeError, quote

_END = 2000  # characters of what a program printed, for the outcome
_LINES = 8  # and lines, for a message


class ProgramReport(NamedTuple):
    """On a program that was paused, has exited, or has a plan."""

    status: int | None  # negative for a signal, and None if it has not exited
    at: float  # on `time.monotonic`
    output: bytes = b""  # the last of what it printed
    printed: int = 0  # bytes in all
    errors: bytes = b""
    plan: tuple[float, bytes] | None = None  # when its first plan file appeared, and the newest

    @property
    def final(self) -> bool:
        return self.status is not None or self.plan is not None

    def end(self) -> str:
        """Of standard output, and then of standard error."""
        return "".join(each[-_END:].decode(errors="replace") for each in (self.output, self.errors))

    def describe(self) -> str:
        how = f"exited with status {self.status}"
        if self.status is not None and self.status < 0:
            how = f"was ended by signal {-self.status} ({signal.strsignal(-self.status)})"
        said = [line.strip()[-200:] for line in self.end().splitlines() if line.strip()]
        return f"{how}: {' | '.join(said[-_LINES:])}" if said else how


class Program:
    """Runs from the moment it is made. `report` is the latest."""

    def __init__(self, door: socket.socket, selector: selectors.BaseSelector, order: Any) -> None:
        self._socket, far = _socket_pair()
        with far:
            socket.send_fds(door, [b"."], [far.fileno()])
        self._line, self._selector = Connection(os.dup(self._socket.fileno())), selector
        selector.register(self._line, selectors.EVENT_READ, self)
        self.report = ProgramReport(None, 0.0)
        self._send(order)
        self.receive()

    def resume(self) -> None:
        self._send(keeper.RESUME)

    def pause(self) -> None:
        """Returns once it is paused, or its report is final."""
        self._send(keeper.PAUSE)
        self.receive()

    def receive(self) -> None:
        try:
            answer = self._line.recv()
        except (EOFError, OSError):
            answer = -signal.SIGKILL, time.monotonic()  # The keeper was killed.
        if answer is not None:  # That only says that it has started.
            self.report = ProgramReport(*answer)

    def stop(self, wait: bool = False) -> None:
        """With `wait`, it returns only when all the program's processes have ended."""
        if not self._line.closed:
            self._selector.unregister(self._line)
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_WR)
                while wait and self._socket.recv(2**16):
                    pass
            _hang_up(self._socket)
            self._line.close()

    def _send(self, message: Any) -> None:
        with suppress(ConnectionError):  # It has ended, which `receive` will tell.
            self._line.send(message)


class Launcher:
    """`suspending` is set by Ctrl-Z. Its user then pauses the programs, and calls `suspend`."""

    def __init__(self, door: socket.socket) -> None:
        self._door, self._selector, self.suspending = door, selectors.DefaultSelector(), False
        self._bell, self._ringer = _socket_pair()  # It ends a wait.
        self._selector.register(self._bell, selectors.EVENT_READ)

    def start(self, planner: Planner, most: int, eager: bool = False) -> Program:
        """`most` bytes of its output are kept. An `eager` one ends with its first plan file."""
        order = {name: getattr(planner, name) for name in ("command", "plan", "found")}
        order |= {"apart": planner.here is not None, "most": most, "eager": eager}
        try:
            return Program(self._door, self._selector, order)
        except OSError as error:
            raise CopeError(f"cannot start {quote(planner.command[0])}: {error.strerror}") from None

    def ready(self, timeout: float) -> list[Program]:
        """Waits for programs that have something to `receive`, however many there are."""
        return [key.data for key, _ in self._selector.select(timeout) if key.data]

    def on_ctrl_z(self, *_: Any) -> None:
        self.suspending = True
        self._ringer.send(b".")

    def suspend(self) -> None:
        """Returns when this process is continued."""
        self._bell.recv(4096)
        self.suspending = False
        signal.raise_signal(signal.SIGSTOP)

    def close(self) -> None:
        for key in list(self._selector.get_map().values()):
            if key.data:
                key.data.stop()
        for each in self._selector, self._bell, self._ringer:
            each.close()


def check_system() -> None:
    """Refuse a system without Unix's signals and file locks. Only Unix has the module `fcntl`."""
    if find_spec("fcntl") is None:
        raise CopeError("pausing programs needs a system like Linux; on Windows, use WSL")


@contextmanager
def launching() -> Iterator[Launcher]:
    """However the block ends, every process that its programs made has ended by then."""
    door, far = _socket_pair()
    with door, _unwinding_on_signals():
        with far:  # In a session of its own, so that Ctrl-C reaches only the runner.
            arguments = [sys.executable, "-P", keeper.__file__]
            helper = subprocess.Popen(
                arguments, stdin=far.fileno(), stdout=subprocess.DEVNULL, start_new_session=True
            )
        try:
            if not door.recv(1):
                raise CopeError(f"cannot run {shlex.join(arguments)}, which starts the programs")
            with (
                closing(Launcher(door)) as launcher,
                _handling(launcher.on_ctrl_z, signal.SIGTSTP),
            ):
                yield launcher
        finally:
            _hang_up(door)
            helper.wait()


def _socket_pair() -> tuple[socket.socket, socket.socket]:
    pair = socket.socketpair()
    for end in pair:
        end.setblocking(True)  # Whatever `socket.setdefaulttimeout` says.
    return pair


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

    try:
        with _handling(unwind, signal.SIGTERM, signal.SIGHUP):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])


@contextmanager
def _handling(handler: Callable[[int, Any], None], *numbers: int) -> Iterator[None]:
    """Only the signals that the caller has left as they were, and only in the main thread."""
    allowed = threading.current_thread() is threading.main_thread()
    taken = [n for n in numbers if allowed and signal.getsignal(n) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, handler)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
