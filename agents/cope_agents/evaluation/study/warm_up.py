"""If the cache lacks a study's kernels, a second process compiles some of them meanwhile."""

import os
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from cope_agents.evaluation.scoring.evaluation import evaluate
from cope_agents.evaluation.study.entrants import is_shipped
from cope_gym.checks import specs
from cope_gym.kernel.compiler.timing import on_compile


@contextmanager
def warming_up(agents: Iterable[object], live: bool = False) -> Iterator[None]:
    """Start a helper process at the first miss in the kernel cache, and kill it on exit.

    The study starts with the first of `agents` and the helper with the last, so they share the
    work.
    """
    names = [specs.parse(str(name))[0] for name in agents if is_shipped(name)][::-1]
    source = "CoPE-Live-v0" if live else "airport"
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1

    def on_miss(_: object) -> None:
        if names and cores > 1:
            with suppress(OSError):  # Then this process compiles everything.
                helper = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, source, *names],
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                cleanup.callback(helper.wait)
                cleanup.callback(helper.kill)
        names.clear()

    with ExitStack() as cleanup, on_compile(on_miss):
        yield


if __name__ == "__main__":
    for each in sys.argv[2:]:
        evaluate(each, sys.argv[1], episodes=2)
