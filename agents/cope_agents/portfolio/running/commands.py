"""Commands as people write them, checked before anything starts. No shell ever reads them."""

import os
import shlex
import shutil
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from cope_gym.checks import values
from cope_gym.checks.errors import CopeError, located, quote

Command = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_SHELL_WORDS = {"|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1"}


def split_command(command: Any) -> list[str]:
    """The arguments of a program that exists. Text is split at spaces, outside quotes."""
    if isinstance(command, str):
        try:
            words = shlex.split(command)
        except ValueError as error:
            raise CopeError(f"cannot split {quote(command)}: {str(error).lower()}") from None
        if shell := _SHELL_WORDS.intersection(command.split(), words):
            warnings.warn(
                f"no shell reads {quote(command)}, so {quote(min(shell))} is a plain argument",
                stacklevel=2,
            )
    else:
        parts = command if isinstance(command, list | tuple) else [command]
        if not all(isinstance(part, str | os.PathLike) for part in parts):
            raise CopeError(f"a command is text, or a list of texts, not {quote(command)}")
        words = [os.fsdecode(part) for part in parts]
    if not words:
        raise CopeError("the command is empty")
    if any("\0" in word for word in words):
        raise CopeError("the command has a null character")
    if shutil.which(words[0]) is None:
        hint = ""
        if os.path.isfile(words[0]):  # noqa: PTH113 (`Path` raises for a name that is too long)
            runnable = os.access(words[0], os.X_OK)
            hint = f"; write ./{words[0]}" if runnable else "; the file is not executable"
        raise CopeError(f"there is no program {quote(words[0])}{hint}")
    return words


class Commands:
    """The caller's planners. It may add to them during the run, for `Executive.add`."""

    def __init__(self, planners: Mapping[str, Any]) -> None:
        if not isinstance(planners, Mapping):
            raise CopeError(f"planners must map names to commands, not {quote(planners)}")
        self._given = planners
        self._split: dict[str, list[str]] = {}
        self._read()

    @property
    def names(self) -> list[str]:
        return list(self._split)

    def require(self, names: Collection[str]) -> None:
        if missing := [name for name in names if name not in self._split]:
            listed = ", ".join(map(quote, missing[:30])) + ", ..." * (len(missing) > 30)
            spare = ", ".join(quote(name) for name in self._split if name not in names)
            hint = f"; these planners match no process: {spare}" if spare else ""
            raise CopeError(f"no planner's command was given for {listed}{hint}")

    def __call__(self, name: str) -> list[str]:
        if name not in self._split:
            self._read()
            self.require([*self._split, name])
        return self._split[name]

    def _read(self) -> None:
        for key, command in self._given.items():
            if (name := values.label(key, "a planner's name")) not in self._split:
                with located(f"planner {quote(name)}"):
                    self._split[name] = split_command(command)
