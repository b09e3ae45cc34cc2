"""Running jobs on this machine's cores."""

from collections import Counter, deque
from collections.abc import Generator, Iterator
from contextlib import closing
from math import inf
from multiprocessing.connection import wait
from time import monotonic

from cope_agents.evaluation.study.jobs import Job, Row, for_workers, run_job
from cope_agents.evaluation.study.worker import UNGUARDED, Worker, out_of_time
from cope_gym import CopeError

_TRIES = 3  # For a worker to start, and for a job to reach one.
_POLL_SECONDS = 0.05


def run_locally(jobs: list[Job], workers: int, limit: float) -> Generator[Row]:
    """Only a process can be stopped from outside, so a time limit needs one even for one core."""
    if workers == 1 and limit == inf:
        for job in jobs:
            yield from run_job(job)
        return
    jobs, failed = for_workers(jobs)
    yield from failed
    with closing(Pool(workers, limit)) as pool:
        yield from pool.run(jobs)


class Pool:
    """Workers with one job each, so that a crash is pinned on its own job and takes no other."""

    def __init__(self, size: int, limit: float) -> None:
        self._size, self._limit = size, limit
        self._workers: list[Worker] = []
        self._waiting: deque[Job] = deque()
        self._returned: Counter[int] = Counter()
        self._failed_starts = 0

    def run(self, jobs: list[Job]) -> Iterator[Row]:
        waiting, workers = self._waiting, self._workers
        waiting.extend(jobs)
        while left := len(waiting) + sum(worker.job is not None for worker in workers):
            while len(workers) < min(self._size, left):
                workers.append(Worker(self._limit))
            for worker in workers:
                if waiting and worker.ready and worker.job is None:
                    self._failed_starts = 0
                    worker.give(waiting.popleft())
            wait([worker.pipe for worker in workers], _POLL_SECONDS)
            for worker in list(workers):
                rows = worker.read()
                if worker.dead or monotonic() > worker.deadline:
                    workers.remove(worker)
                    rows = self._lose(worker)
                yield from rows

    def _lose(self, worker: Worker) -> list[Row]:
        status, job = worker.stop(), worker.job
        if not worker.ready:
            self._check_start(status)
        if job is None:
            return []
        if not worker.dead:
            return out_of_time(job, self._limit)
        self._returned[id(job)] += 1
        if len(job.cases) > 1:
            self._waiting.extendleft(job.split())
        elif not worker.taken and self._returned[id(job)] < _TRIES:  # It died between jobs.
            self._waiting.appendleft(job)
        else:
            return job.failed("the worker process died")
        return []

    def _check_start(self, status: int | None) -> None:
        guard = 'put the script\'s work under `if __name__ == "__main__":`'
        if status == UNGUARDED:
            raise CopeError(f"each worker process runs your script again, so {guard}")
        self._failed_starts += 1
        if self._failed_starts >= _TRIES * self._size:
            raise CopeError(
                f"worker processes end as they start, with status {status}. Each runs your "
                f"script again first; if it fails there, {guard}"
            )

    def close(self) -> None:
        for worker in self._workers:
            worker.pipe.close()  # All first, so that they end side by side.
        while self._workers:
            self._workers.pop().stop()
