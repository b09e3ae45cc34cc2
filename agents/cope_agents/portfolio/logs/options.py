"""The options for reading a log, and what its reader has to say about them."""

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
OnProgress = Callable[[str, int, int], None]  # a stage, the work done, and the total
ROLES = ("process", "time", "run", "repetition", "status", "cutoff")
_COLUMNS = [f"{role}_column" for role in ROLES[:-1]]
_OPTIONS = ["cutoff", *_COLUMNS, "ignore", "keep", "means", "sheet", "decimal", "encoding"]


@dataclass
class Reading:
    """A reader goes on past what it cannot settle, so that one refusal can name all its `needs`."""

    cutoff: float | None = None
    columns: dict[str, list[str]] = field(default_factory=dict)  # for some of `ROLES`
    ignore: list[str] = field(default_factory=list)  # columns or processes
    keep: list[str] = field(default_factory=list)  # a wide table's columns that are processes
    means: dict[str, int] = field(default_factory=dict)  # from a `word` to its outcome
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    progress: OnProgress | None = None
    doubts: list[str] = field(default_factory=list)
    needs: dict[str, str] = field(default_factory=dict)  # from a cause to the options it asks for

    def doubt(self, text: str, *ways: str) -> None:
        """Each of the `ways` is options that settle it."""
        self.doubts.append(text + f"; settle it with {' or '.join(ways)}" * bool(ways))

    def chose_time(self, name: str, among: list[str]) -> None:
        if rest := [each for each in among if each != name]:
            said = f"the time was read from {quote(name)}, not from {', '.join(map(quote, rest))}"
            self.doubt(said, *(option("time-column", each) for each in (name, *rest[:2])))

    def tracked(self, stage: str, items: Iterable[T], total: int) -> Iterator[T]:
        source, step = iter(items), total // 100 + 1
        for done, first in enumerate(source):
            if self.progress:
                self.progress(stage, min(done * step, total), total)
            yield first
            yield from islice(source, step - 1)


def option(name: str, *given: object) -> str:
    """Once for each value, as a shell takes it."""
    texts = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in given]
    return " ".join(f"--{name}{' ='[v[:1] == '-']}{shlex.quote(v)}" for v in texts)


def checked(options: Mapping[str, Any]) -> Reading:
    """From keywords as a user gives them. None is the default."""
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
