"""Progress on standard error: bars on a terminal, or else a line now and then."""

from collections.abc import Callable
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

_QUIET_SECONDS = {"compiling": 5, "stage": 15}  # Between lines, when stderr is a file.


class Display:
    """Shown only during a stage or a compilation, so that it is out of the way of results."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note, self._console = note, Console(stderr=True)
        self._bars: Progress | None = None
        self._tasks: dict[str, TaskID] = {}
        self._said: dict[str, float] = {}
        self._stage, self._kernels = "", 0

    def stage(self, what: str, done: int, total: int) -> None:
        if what != self._stage:
            self.hide("stage")
            self._said.pop("stage", None)
        self._stage = what
        self._show("stage", f"{what}: {done:,} of {total:,}", done, total)

    def compiling(self, started: bool) -> None:
        if not started:
            self.hide("compiling")
            return
        if not self._kernels:
            self._note("Compiling for this machine. Later runs start at once.")
            self._said["compiling"] = monotonic()
        self._kernels += 1
        self._show("compiling", f"compiling: kernel {self._kernels}", 0, None)

    def hide(self, kind: str) -> None:
        if self._bars and kind in self._tasks:
            self._bars.remove_task(self._tasks.pop(kind))
            if not self._tasks:
                self._bars.stop()
                self._bars = None

    def _show(self, kind: str, text: str, done: int, total: int | None) -> None:
        if not self._console.is_terminal:
            if kind not in self._said or monotonic() - self._said[kind] > _QUIET_SECONDS[kind]:
                self._note(text)
                self._said[kind] = monotonic()
            return
        if self._bars is None:
            columns = TextColumn("{task.description}"), BarColumn(), TimeRemainingColumn()
            self._bars = Progress(*columns, console=self._console, transient=True)
            self._bars.start()
        if kind not in self._tasks:
            self._tasks[kind] = self._bars.add_task(text, total=total, completed=done)
        self._bars.update(self._tasks[kind], description=text, completed=done)
