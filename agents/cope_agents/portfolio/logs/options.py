"""The options for reading a log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from cope_agents.portfolio.logs.log import OUTCOMES
from cope_agents.portfolio.logs.words import word
from cope_gym.checks import values
from cope_gym.checks.errors import CopeError, quote, unknown_option


@dataclass(frozen=True)
class Reading:
    cutoff: float | None = None
    process_column: tuple[str, ...] = ()
    time_column: tuple[str, ...] = ()
    run_column: tuple[str, ...] = ()
    repetition_column: tuple[str, ...] = ()
    status_column: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()  # columns or processes
    keep: tuple[str, ...] = ()  # a wide table's columns that are processes, however they look
    means: dict[str, int] = field(default_factory=dict)  # from a `word` to its outcome
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None


def checked(options: Mapping[str, Any]) -> Reading:
    """From keywords as a user gives them. None is the default."""
    defaults = {each.name: each.default for each in fields(Reading)}
    found: dict[str, Any] = {}
    for name, value in options.items():
        if name not in defaults:
            raise unknown_option(name, defaults)
        if value is None:
            continue
        if name == "cutoff":
            found[name] = values.positive(value, name)
        elif name == "decimal":
            found[name] = values.choice(value, name, ("point", "comma"))
        elif name == "means":
            found[name] = _meanings(value)
        elif defaults[name] == ():
            found[name] = tuple(values.label(each, name) for each in _listed(value))
        else:
            found[name] = values.label(value, name)
    if len(found.get("time_column", ())) > 1:
        raise CopeError("only one column can hold the time")
    return Reading(**found)


def _listed(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]


def _meanings(given: Any) -> dict[str, int]:
    """From a mapping, or from texts such as `gave up=failed`."""
    if isinstance(given, Mapping):
        given = [f"{cell}={outcome}" for cell, outcome in given.items()]
    found = {}
    for pair in _listed(given):
        cell, sign, outcome = str(pair).rpartition("=")
        if not sign:
            raise CopeError(f"means takes WORD=OUTCOME, such as blank=failed, not {quote(pair)}")
        outcome = values.choice(outcome.strip().lower(), "outcome", OUTCOMES)
        found[word(cell.strip())] = OUTCOMES.index(outcome)
    return found
