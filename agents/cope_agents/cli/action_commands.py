"""The commands that `cope plan --act` runs. None of their processes outlives the run."""

import os
import signal
import subprocess
from contextlib import suppress
from typing import Self

from cope_agents.portfolio.running.planners import find_program, split_command
from cope_gym.checks.errors import CopeError

_GRACE = 0.5  # Seconds between SIGTERM and SIGKILL, in which a command can stop its motors.
# This shell leads the commands' process group. Its input closes when this process ends, even by
# SIGKILL, and it then ends the group.
_GUARD = f"trap '' TERM HUP INT; echo; read _; kill -TERM 0; sleep {_GRACE}; kill -KILL 0"


class ActionError(CopeError):
    """An action's command has failed."""


class ActionCommands:
    def __init__(self, command: str) -> None:
        self._words, self._running = split_command(command), set[subprocess.Popen[bytes]]()
        find_program(self._words)
        if os.name != "posix":
            raise CopeError("ending commands needs a system like Linux; on Windows, use WSL")
        pipe, quiet = subprocess.PIPE, subprocess.DEVNULL
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD], stdin=pipe, stdout=pipe, stderr=quiet, process_group=0
        )
        assert self._guard.stdout
        self._guard.stdout.read(1)  # From now on it ignores the signals that it sends.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._guard.communicate()

    def run(self, action: str) -> None:
        """What the command prints goes to standard error, since standard output is the result."""
        try:
            process = subprocess.Popen(
                [*self._words, action],
                stdin=subprocess.DEVNULL,
                stdout=2,
                process_group=self._guard.pid,
            )
        except OSError as error:
            raise ActionError(f"the command for {action} cannot be run: {error.strerror}") from None
        self._running.add(process)
        status = process.wait()
        self._running.remove(process)
        if status:
            how = f"exited with status {status}" if status > 0 else f"was ended by signal {-status}"
            raise ActionError(f"the command for {action} {how}, so no further action was started")

    def stop(self) -> None:
        """End the commands that are running, and whatever any command has left behind."""
        with suppress(ProcessLookupError, PermissionError):  # The group has ended already.
            os.killpg(self._guard.pid, signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                for process in list(self._running):
                    process.wait(_GRACE)
            os.killpg(self._guard.pid, signal.SIGKILL)
