"""Running jobs on a Dask cluster."""

import re
import secrets
import threading
from collections.abc import Generator
from contextlib import suppress
from math import inf
from typing import Any

from cope_agents.evaluation.study.jobs import Job, Row, describe_error, for_workers, run_job
from cope_agents.evaluation.study.local import Pool
from cope_gym import CopeError
from cope_gym.checks.errors import quote

_CONNECT_SECONDS = 10
_POOLS: dict[tuple[str, int], Pool] = {}  # On a Dask worker, by study and thread.


def run_on_cluster(jobs: list[Job], address: str, limit: float) -> Generator[Row]:
    """Dask hands a lost worker's jobs to the others."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise CopeError(
            "a scheduler needs the cluster extra. Install cope-gym[cluster]: "
            "in the project's folder, pip install '.[cluster]'"
        ) from None
    # Dask hangs for a long time on an address that it cannot parse.
    if not re.fullmatch(r"((tcp|tls|ws|wss|ucx)://)?[^\s/]+:[0-9]{1,5}", address):
        raise CopeError(f"a scheduler's address is like tcp://HOST:PORT, not {quote(address)}")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CopeError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    jobs, failed = for_workers(jobs)
    study = secrets.token_hex(8)
    with client:
        yield from failed
        # An agent travels once, as the result of a task that can be run again if it is lost.
        agents = {
            agent: client.submit(_Value(agent), pure=False)
            for agent in {job.agent for job in jobs if isinstance(job.agent, bytes)}
        }
        futures: dict[Any, Job] = {}

        def submit(job: Job) -> Any:
            call = _Call(job._replace(agent=None), study, limit)
            future = client.submit(call, agents.get(job.agent, job.agent), pure=False)
            futures[future] = job
            return future

        finished = as_completed([submit(job) for job in jobs], loop=client.loop)
        for future in finished:
            job = futures.pop(future)
            try:
                rows = future.result()
            except BaseException as error:
                if isinstance(error, KeyboardInterrupt):
                    raise
                if future.status == "cancelled" or client.status != "running":
                    raise CopeError(f"lost the Dask scheduler at {address}") from None
                rows = job.failed(describe_error(error))
                if len(rows) > 1:
                    finished.update([submit(part) for part in job.split()])
                    continue
            yield from rows
        if limit < inf:
            with suppress(OSError):
                client.run(_close_pools, study)


class _Value:
    def __init__(self, value: bytes) -> None:
        self.value, self.__name__ = value, "agent"

    def __call__(self) -> bytes:
        return self.value


class _Call:
    """Wraps a job, or Dask would take the tuples in it for tasks of its own."""

    def __init__(self, job: Job, study: str, limit: float) -> None:
        self.job, self.study, self.limit, self.__name__ = job, study, limit, "cope"

    def __call__(self, agent: Any) -> list[Row]:
        job = self.job._replace(agent=agent)
        if self.limit == inf:
            return run_job(job)
        pool = _POOLS.setdefault((self.study, threading.get_ident()), Pool(1, self.limit))
        return list(pool.run([job]))


def _close_pools(study: str) -> None:
    for key in [key for key in _POOLS if key[0] == study]:
        _POOLS.pop(key).close()
