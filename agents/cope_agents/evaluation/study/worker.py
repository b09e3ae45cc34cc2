"""A process that runs jobs, and can be ended at any moment."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from math import inf
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from pathlib import Path
from time import monotonic
from typing import Any

from cope_agents.evaluation.study.jobs import Job, Row, run_job
from cope_gym.kernel.compiler.timing import on_pause, stopwatch

NAME = "cope-worker"
UNGUARDED = 86  # The exit status of a worker whose main script began a study of its own.
_STARTING = threading.Lock()


def exit_if_unguarded() -> None:
    """A new worker first runs the user's script again, and must not get as far as a study."""
    process = multiprocessing.current_process()
    if process.name == NAME and multiprocessing.parent_process() is None:
        os._exit(UNGUARDED)


def out_of_time(job: Job, limit: float) -> list[Row]:
    return job.failed(f"stopped at the time limit of {limit:g} s", stopped="time")


class Worker:
    """The parent's end. The process says "ready" once, and for each job "taken", then its rows.

    In between it sends the seconds that the job has left, whenever its clock stops or goes on.
    """

    def __init__(self, limit: float) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, limit), name=NAME, daemon=True)
        with _STARTING, _fit_to_spawn():
            self.process.start()
        far_end.close()
        self.ready = self.taken = self.dead = False
        self.job: Job | None = None
        self.deadline = inf

    def give(self, job: Job) -> None:
        self.job, self.taken = job, False
        with suppress(OSError):  # It has died, as `read` will find.
            self.pipe.send(job)

    def read(self) -> list[Row]:
        """Take in what the process has sent. Returns the rows of its job, once that is done."""
        alive = self.process.is_alive()  # Asked first, so that its last words are not missed.
        try:
            while self.pipe.poll():
                match self.pipe.recv():
                    case "ready":
                        self.ready = True
                    case "taken":
                        self.taken = True
                    case float(seconds):
                        self.deadline = monotonic() + seconds
                    case rows:
                        self.job, self.deadline = None, inf
                        return rows
        except (EOFError, OSError):
            alive = False
        self.dead = not alive
        return []

    def stop(self) -> int | None:
        """Returns the exit status."""
        self.pipe.close()
        if self.dead or (self.ready and self.job is None):
            self.process.join(0.5)
        self.process.kill()
        self.process.join()
        return self.process.exitcode


@contextmanager
def _fit_to_spawn() -> Iterator[None]:
    with ExitStack() as undo:
        # A daemon, such as a Dask worker, may have no children. Ours do not outlive it.
        process = multiprocessing.current_process()
        undo.callback(setattr, process, "daemon", process.daemon)
        process.daemon = False
        # A script that was piped in cannot be run again.
        main = vars(sys.modules["__main__"])
        if main.get("__file__") and not Path(main["__file__"]).is_file():
            undo.callback(main.update, __file__=main.pop("__file__"))
        # The child inherits the mask, so Ctrl-C cannot reach it while it imports.
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # Or its start would undo the mask.
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _serve(pipe: Connection, limit: float) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C does.
    multiprocessing.current_process().daemon = False  # An agent may start processes of its own.
    sys.stdout = sys.stderr
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        pipe.send("ready")
        while True:
            job = pipe.recv()
            pipe.send("taken")
            pipe.send(run_job(job) if limit == inf else _run_timed(job, pipe, limit))
    sys.stderr.flush()
    os._exit(0)


def _run_timed(job: Job, pipe: Any, limit: float) -> list[Row]:
    end, own = inf, threading.get_ident()

    def start() -> None:
        nonlocal end
        end = stopwatch() + limit
        tell(False)

    def tell(paused: bool) -> None:
        if threading.get_ident() == own:
            pipe.send(inf if paused else end - stopwatch())

    with on_pause(tell):
        rows = run_job(job, start)
    return rows if stopwatch() <= end else out_of_time(job, limit)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
