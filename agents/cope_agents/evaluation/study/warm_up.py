"""Compiling a study's kernels before it starts, on two cores if the cache lacks them."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cope_agents.adapters.registry import make
from cope_agents.evaluation.scoring.evaluation import evaluate
from cope_agents.evaluation.study.agents import is_built_in
from cope_gym import make_family
from cope_gym.checks import specs
from cope_gym.kernel.compiler.timing import on_compile


def one_of_each_kind(agents: Iterable[object]) -> list[str]:
    """Names of built-in agents that between them need the kernels of all those given."""
    names = [specs.parse(name)[0] for name in agents if isinstance(name, str) and is_built_in(name)]
    kinds = {type(make(name)): name for name in dict.fromkeys(names)}
    return sorted(kinds.values(), key=lambda name: name == "random")  # The quickest comes last.


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _play(name: str) -> None:
    evaluate(name, make_family("airport")(0), episodes=2)


def _claim(folder: Path, name: str) -> bool:
    try:
        (folder / name).mkdir()
    except OSError:
        return False
    return True


class WarmUp:
    """Built-in agents, shared out between this process and a helper that starts on a cache miss."""

    def __init__(self, names: Iterable[str], cleanup: ExitStack) -> None:
        self._names, self._cleanup = list(names), cleanup
        self._helper: subprocess.Popen[bytes] | None = None
        self._folder: Path | None = None
        self._next, self.missed = 0, False

    def on_miss(self, _: object) -> None:
        self.missed, left = True, self._names[self._next :]
        if self._folder or not left or _cores() < 2:
            return
        with suppress(OSError):  # Then this process compiles everything.
            self._folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
            self._helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self._folder, *left],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            self._cleanup.callback(self._helper.wait)
            self._cleanup.callback(self._helper.kill)

    def finish(self, solver: bool = False) -> None:
        """Whatever the helper fails to leave in the cache is compiled when it is needed."""
        if solver and "optimal" not in self._names:
            _play("optimal")
        for name in self._names:
            self._next += 1
            if self._folder is None or _claim(self._folder, name):
                _play(name)
        if self._helper:
            self._helper.wait()


@contextmanager
def warming_up(names: Iterable[str]) -> Iterator[WarmUp]:
    with ExitStack() as cleanup:
        warm_up = WarmUp(names, cleanup)
        with on_compile(warm_up.on_miss):
            yield warm_up


if __name__ == "__main__":
    for each in sys.argv[2:]:
        if _claim(Path(sys.argv[1]), each):
            _play(each)
