"""Running jobs on a Dask cluster."""

import re
from collections.abc import Generator

from cope_agents.study.jobs import Job, Row, explain, run_job
from cope_gym import CopeError
from cope_gym.errors import quote

_CONNECT_SECONDS = 10


def run_on_cluster(jobs: list[Job], address: str) -> Generator[Row]:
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
    with client:
        # Wrapped, or Dask would take the tuples in a job for tasks of its own.
        futures = {client.submit(_Call(job), pure=False): job for job in jobs}
        for future in as_completed(list(futures), loop=client.loop):
            try:
                row = future.result()
            except BaseException as error:
                if isinstance(error, KeyboardInterrupt):
                    raise
                if future.status == "cancelled" or client.status != "running":
                    raise CopeError(f"lost the Dask scheduler at {address}") from None
                row = futures[future].row(error=explain(error))
            yield row


class _Call:
    def __init__(self, job: Job) -> None:
        self.job, self.__name__ = job, "cope"

    def __call__(self) -> Row:
        return run_job(self.job)
