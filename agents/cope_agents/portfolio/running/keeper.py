"""A script that stands between the runner and its programs, and answers for their processes.

It forks a keeper for each program. On Linux a keeper adopts its orphaned descendants, so they stay
its descendants even if they leave their group or session. It signals no other process. When its
line to the runner closes it ends them all, which holds even if the runner was killed outright.

It imports nothing of this package, so that it starts quickly and forks safely.
"""

import ctypes
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

PAUSE, RESUME = "pause", "resume"

_SET_CHILD_SUBREAPER = 36
_END_BYTES = 4096  # Of standard error, and of the output of a program that is only paused.
_POLL = 0.02  # Seconds between looks for a plan.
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

    def last(self, size: int) -> bytes:
        return bytes(self._data[-size:])


class _Plans:
    """The whole plans in a folder: files that no process is still writing, and hold `found`."""

    def __init__(self, folder: Path, pattern: str, found: str | None) -> None:
        self._folder, self._pattern, self._found = folder, pattern, found
        self._read: dict[Path, tuple[int, int]] = {}  # each file's stamp when it was last read
        self._open: list[set[Path]] = []  # at each of the last few looks
        self._whole: dict[Path, tuple[float, int, bytes]] = {}  # first seen, last changed, text

    def look(self, wary: bool) -> None:
        """If `wary`, a file that was open a moment ago is passed over too.

        A program that is killed has its files closed, however far it had come with them.
        """
        with suppress(OSError):  # The program may be removing files. The next look will tell.
            stamps = {f: _stamp(f) for f in self._folder.glob(self._pattern) if f.is_file()}
            self._whole = {file: plan for file, plan in self._whole.items() if file in stamps}
            if new := [file for file in stamps if stamps[file] != self._read.get(file)]:
                self._open = [*self._open[-2:], _being_written()]
            for file in new:
                if not any(file.resolve() in each for each in self._open[0 if wary else -1 :]):
                    self._take(file, stamps[file])

    def _take(self, file: Path, stamp: tuple[int, int]) -> None:
        text = file.read_bytes()
        if _stamp(file) != stamp:
            return
        self._read[file] = stamp
        if re.search(self._found or r"\S", text.decode(errors="replace"), re.MULTILINE):
            at = time.monotonic() - max(time.time() - stamp[0] / 1e9, 0)
            self._whole[file] = self._whole.get(file, (at,))[0], stamp[0], text

    def newest(self) -> tuple[float, bytes] | None:
        """With the time at which the first appeared."""
        if not (whole := self._whole):
            return None
        # The clock of files is coarse, so of two with one time, plan.10 is newer than plan.9.
        file = max(whole, key=lambda file: (whole[file][1], len(file.name), file.name))
        return min(plan[0] for plan in whole.values()), whole[file][2]


def _stamp(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_ctime_ns, status.st_size


def _being_written() -> set[Path]:
    found = set()
    for process in _descendants():
        with suppress(psutil.Error):  # Only Linux tells the mode.
            found |= {Path(f.path) for f in process.open_files() if getattr(f, "mode", "") != "r"}
    return found


class _Keeper:
    """Sends None once the program has started, and after that the fields of a `ProgramReport`.

    It reports when it has paused the program, and when the program exits. If it is `eager`, it
    also reports the first plan. A report with a status or a plan is its last.
    """

    def __init__(self, line: Connection, folder: str | None, order: dict[str, Any]) -> None:
        self._line, self._most, self._eager = line, order["most"], order["eager"]
        self._paused = list[psutil.Process]()
        self._signals, writer = socket.socketpair()
        writer.setblocking(False)
        signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
        for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: None)
        self._plans = None
        if folder and order["plan"]:
            self._plans = _Plans(Path(folder), order["plan"], order["found"])
        self._child = subprocess.Popen(
            order["command"],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            cwd=folder,
            env=os.environ | {"PWD": folder} if folder else None,
            start_new_session=True,
        )
        self._tails = _Tail(self._child.stdout, self._most), _Tail(self._child.stderr, _END_BYTES)
        self._status: int | None = None

    def serve(self) -> None:
        try:
            self._line.send(None)
            due = 0.0
            while self._status is None:
                polling = self._plans is not None and not self._paused
                ready = self._read(_POLL if polling else None, self._line, self._signals)
                if self._signals in ready:
                    if set(self._signals.recv(4096)) != {signal.SIGCHLD}:
                        return
                    self._reap()
                elif self._line in ready:
                    {PAUSE: self._pause, RESUME: self._resume}[self._line.recv()]()
                    if self._paused and self._status is None and self._report(self._plan()):
                        return
                elif polling and time.monotonic() >= due:
                    due = time.monotonic() + _POLL
                    if (plan := self._plan()) and self._eager and self._report(plan):
                        return
            self._report_exit()
        finally:
            signal.set_wakeup_fd(-1)  # Its socket is about to close.
            self._end()

    def _plan(self) -> tuple[float, bytes] | None:
        if self._plans is None:
            return None
        # One that is running may be dying just now. A shell adds 128 to the signal that killed.
        self._plans.look(not self._paused if self._status is None else not 0 <= self._status <= 128)
        return self._plans.newest()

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

    def _resume(self) -> None:
        _send(self._paused[::-1], signal.SIGCONT)  # Children first, lest a parent see them stopped.
        self._signal_group(signal.SIGCONT)
        self._paused = []

    def _report_exit(self) -> None:
        ended, (output, errors) = time.monotonic(), self._tails
        while output.open or errors.open:
            self._read(_SETTLE)
            if time.monotonic() > ended + _SETTLE and not self._reap():
                break  # What it left behind holds the pipe open.
            if time.monotonic() > ended + _PATIENCE:
                break
        self._report(self._plan(), ended)

    def _report(self, plan: tuple[float, bytes] | None, at: float | None = None) -> bool:
        """Whether it is the last."""
        self._read(0)
        last, (output, errors) = self._status is not None or plan is not None, self._tails
        printed = output.last(self._most if last else _END_BYTES), output.total
        self._line.send(
            (self._status, at or time.monotonic(), *printed, errors.last(_END_BYTES), plan)
        )
        return last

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
    """Linux lists each thread's children. psutil would read about every process of the machine."""
    if not Path("/proc/thread-self/children").exists():
        return psutil.Process().children(recursive=True)
    found = [psutil.Process()]
    for parent in found:
        for pid in _children(parent.pid):
            with suppress(psutil.Error):
                found.append(psutil.Process(pid))
    return found[1:]


def _children(pid: int) -> list[int]:
    found: list[int] = []
    with suppress(OSError):  # A process or a thread may end at any moment.
        for thread in Path(f"/proc/{pid}/task").iterdir():
            with suppress(OSError):
                found += map(int, (thread / "children").read_bytes().split())
    return found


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
    order, apart = line.recv(), partial(TemporaryDirectory, "", "cope-", ignore_cleanup_errors=True)
    try:
        with apart() if order["apart"] else nullcontext() as folder:
            _Keeper(line, folder, order).serve()
    except ConnectionError:
        raise
    except OSError as error:
        line.send(None)
        line.send((126, time.monotonic(), b"", 0, os.fsencode(f"cannot start it: {error}"), None))


def main() -> None:
    """Standard input is a socket, over which each program's line arrives."""
    door, keepers = socket.socket(fileno=os.dup(0)), set()
    _adopt_orphans()  # Those of a keeper that is killed.
    # Whatever the runner's caller has blocked or ignored would be handed down to every planner.
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    for number in signal.valid_signals() - {signal.SIGPIPE}:
        if signal.getsignal(number) == signal.SIG_IGN:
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
                keepers.add(keeper)
            with suppress(ChildProcessError):
                while ended := os.waitpid(-1, os.WNOHANG)[0]:
                    keepers.discard(ended)
    for keeper in keepers:
        os.kill(keeper, signal.SIGTERM)  # The runner may have lost track of one just begun.
    for keeper in keepers:
        os.waitpid(keeper, 0)
    _kill_descendants()


if __name__ == "__main__":
    main()
    os._exit(0)  # The runner is waiting, and Python takes a while to tidy up.
