"""The user's options for reading a log, and the warnings and refusals that reading collects."""

import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeVar

from cope_agents.portfolio.logs.log import OUTCOMES
from cope_agents.portfolio.logs.words import word
from cope_gym.checks import values
from cope_gym.checks.errors import CopeError, quote, unknown_option

T = TypeVar("T")
OnProgress = Callable[[str, int, int], None]  # It takes a stage, the work done and the total.
# A column's role says what it holds. The role "run" is for columns that name the problem.
ROLES = ("process", "time", "run", "repetition", "status", "cutoff")
_COLUMNS = [f"{role}_column" for role in ROLES[:-1]]
_OPTIONS = ["cutoff", *_COLUMNS, "ignore", "keep", "means", "sheet", "decimal", "encoding"]


@dataclass
class Reading:
    """The options and the findings of one call to `read_log`. docs/logs.md describes the options.

    `doubts` become warnings. `needs` are causes for refusing the log. A reader records such a cause
    and goes on where it can, so that one refusal can name every option that the user must add.
    """

    cutoff: float | None = None
    columns: dict[str, list[str]] = field(default_factory=dict)  # The user's columns, by role.
    ignore: list[str] = field(default_factory=list)  # Names of columns or processes.
    keep: list[str] = field(default_factory=list)  # Columns that the user says are processes.
    means: dict[str, int] = field(default_factory=dict)  # The outcome of each normalised cell.
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    progress: OnProgress | None = None
    doubts: list[str] = field(default_factory=list)
    needs: dict[str, str] = field(default_factory=dict)  # Each cause, with options that mend it.

    def doubt(self, text: str, *ways: str) -> None:
        """Record a warning. Each of `ways` is a set of options that would remove the doubt."""
        self.doubts.append(text + f"; settle it with {' or '.join(ways)}" * bool(ways))

    def chose_time(self, name: str, among: list[str]) -> None:
        """Warn that the column `name` was chosen for the time, if `among` has other candidates."""
        if rest := [each for each in among if each != name]:
            said = f"the time was read from {quote(name)}, not from {', '.join(map(quote, rest))}"
            self.doubt(said, *(option("time-column", each) for each in (name, *rest[:2])))

    def tracked(self, stage: str, items: Iterable[T], total: int) -> Iterator[T]:
        """Yield the `items`, and report progress after each hundredth of `total`."""
        source, step = iter(items), total // 100 + 1
        for done, first in enumerate(source):
            if self.progress:
                self.progress(stage, min(done * step, total), total)
            yield first
            yield from islice(source, step - 1)


def option(name: str, *given: object) -> str:
    """Write a command-line option once for each of the values, quoted for a shell."""
    texts = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in given]
    return " ".join(f"--{name}{' ='[v[:1] == '-']}{shlex.quote(v)}" for v in texts)


def checked(options: Mapping[str, Any]) -> Reading:
    """Check the user's keyword options, and make a `Reading`. A value of None means the default."""
    found: dict[str, Any] = {}
    for name, value in options.items():
        listed = value if isinstance(value, list | tuple) else [value]
        if name not in _OPTIONS:
            raise unknown_option(name, _OPTIONS)
        if value is None:
            continue
        if name == "cutoff":
            found[name] = values.positive(value, name)
        elif name == "decimal":
            found[name] = values.choice(value, name, ("point", "comma"))
        elif name == "means":
            pairs = [f"{k}={value[k]}" for k in value] if isinstance(value, Mapping) else listed
            found[name] = dict(map(_meaning, pairs))
        elif name in ("sheet", "encoding"):
            found[name] = values.label(value, name)
        else:
            found[name] = [values.label(each, name) for each in listed]
    columns = {n.removesuffix("_column"): own for n in _COLUMNS if (own := found.pop(n, ()))}
    if len(columns.get("time", ())) > 1:
        raise CopeError("only one column can hold the time")
    return Reading(**found, columns=columns)


def _meaning(pair: object) -> tuple[str, int]:
    cell, sign, outcome = str(pair).rpartition("=")
    if not sign:
        raise CopeError(f"means takes WORD=OUTCOME, such as blank=failed, not {quote(pair)}")
    outcome = values.choice(outcome.strip().lower(), "outcome", OUTCOMES)
    return word(cell.strip()), OUTCOMES.index(outcome)
