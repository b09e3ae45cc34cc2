"""Running jobs on this machine's cores."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from cope_agents.study.jobs import Job, Row, explain, run_job


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C does.
    sys.stdout = sys.stderr
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _new_worker() -> ProcessPoolExecutor:
    """A pool of one, so that a crash is pinned on its own job and takes no other with it."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)


def run_locally(jobs: list[Job], workers: int) -> Generator[Row]:
    if workers == 1:
        yield from map(run_job, jobs)
        return
    others = set(multiprocessing.active_children())
    waiting, idle = deque(jobs), [_new_worker() for _ in range(min(workers, len(jobs)))]
    busy: dict[Future[Row], tuple[Job, ProcessPoolExecutor]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                job, worker = waiting.popleft(), idle.pop()
                busy[worker.submit(run_job, job)] = job, worker
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                job, worker = busy.pop(future)
                error = future.exception()
                if isinstance(error, BrokenProcessPool):
                    worker.shutdown()
                    worker, error = _new_worker(), RuntimeError("the worker process died")
                idle.append(worker)
                yield future.result() if error is None else job.row(error=explain(error))
    finally:
        for process in set(multiprocessing.active_children()) - others if busy else ():
            process.terminate()
        for worker in [*idle, *(worker for _, worker in busy.values())]:
            worker.shutdown(cancel_futures=True)
