"""Reading the text format in which the CoPE paper's authors released their instances.

Each line is `label: value`. A line such as `p0:` begins a process. The lines `m:`, `d:` and `H:`
then give its completion time, its deadline and its prefix. Actions have no names in this format, so
action `k` is named `b<k>`.
"""

import re
from collections import defaultdict
from typing import Any

from cope_gym.checks import values
from cope_gym.checks.errors import CopeError, located, quote, unknown
from cope_gym.checks.limits import MAX_ACTIONS, MAX_POINTS, MAX_PREFIX, MAX_PROCESSES, check_count
from cope_gym.distribution import parse_time
from cope_gym.instance import Action, Draw, Instance, Process

# The format gives this deadline to an action that has none.
_NO_DEADLINE = 1_000_000
_ACTIONS = "base-level actions"
_DRAWS = {"real termination times": "completion_times", "real deadlines": "deadlines"}
_FIELDS = {"m": "completion_time", "d": "deadline", "h": "prefix"}
_LABELS = (_ACTIONS, *_DRAWS, "p0", "m", "d", "H")
_NUMBERED = re.compile(r"(p|real termination times|real deadlines) ?([0-9]{0,9})")
_PAIR = re.compile(r"\(([^(),]*+),([^(),]*+)\)|([^(),:]*+):([^(),:]*+)")
_BETWEEN_PAIRS = re.compile(r",(?![^(),]*+\))")


def parse(text: str, name: str) -> Instance:
    actions: dict[str, Action] | None = None
    processes: dict[str, dict[str, Any]] = {}
    draws: dict[int, dict[str, Any]] = defaultdict(dict)
    for match in re.finditer(r"(?m)^[^\S\n]*+(\S.*)", text):
        try:
            label, _, value = match[1].partition(":")
            label = " ".join(label[:100].lower().split())
            numbered = _NUMBERED.fullmatch(label)
            if label == _ACTIONS:
                if actions is not None:
                    raise CopeError(f"duplicate {_ACTIONS!r}")
                actions = _actions(value)
            elif numbered and numbered[1] == "p":
                if value.strip():
                    raise CopeError(f"nothing may follow {label}:, but {quote(value)} does")
                _put(processes, label, {}, f"process {label}")
                check_count(len(processes), MAX_PROCESSES, "processes")
            elif numbered:
                draw = draws[int(numbered[2] or 0)]
                _put(draw, _DRAWS[numbered[1]], _items(value, MAX_PROCESSES), repr(label))
            elif label in _FIELDS and processes:
                current = next(reversed(processes))
                with located(f"process {current}: {_FIELDS[label]}"):
                    _put(processes[current], _FIELDS[label], _field(label, value), "line")
            elif label in _FIELDS:
                raise CopeError(f"{label}: comes before any process line such as p0:")
            else:
                raise unknown("label", label, _LABELS)
        except CopeError as error:
            line = text.count("\n", 0, match.start()) + 1
            raise CopeError(f"line {line}: {error}") from None
    return Instance(
        [_process(key, fields) for key, fields in processes.items()],
        actions,
        name,
        [_draw(number, draws[number]) for number in sorted(draws)],
    )


def _put(table: dict[Any, Any], key: Any, value: Any, what: str) -> None:
    if key in table:
        raise CopeError(f"duplicate {what}")
    table[key] = value


def _body(value: str, limit: int, commas_each: int) -> str:
    """Return the text between a list's brackets, after checking that it has few enough entries."""
    value = value.strip()
    if not (value.startswith("[") and value.endswith("]")):
        raise CopeError(f"expected a list in square brackets, not {quote(value)}")
    check_count(value.count(",") // commas_each + 1, limit, "entries")
    return value[1:-1].strip().removesuffix(",")


def _unquoted(text: str) -> str:
    return text.strip().strip("\"'")


def _items(value: str, limit: int) -> list[str]:
    body = _body(value, limit, 1)
    return [_unquoted(item) for item in body.split(",")] if body else []


def _pairs(value: str, limit: int) -> list[tuple[str, str]]:
    body = _body(value, limit, 2)
    pairs = []
    for item in _BETWEEN_PAIRS.split(body) if body else []:
        match = _PAIR.fullmatch(item.strip())
        if match is None:
            raise CopeError(f"expected a pair such as (0.5, 8) or 0.5 : 8, not {quote(item)}")
        first, second = (_unquoted(part) for part in match.groups() if part is not None)
        pairs.append((first, second))
    return pairs


def _actions(value: str) -> dict[str, Action]:
    actions = {}
    for index, (duration, limit) in enumerate(_pairs(value, MAX_ACTIONS)):
        with located(f"action {index}"):
            deadline = values.whole(limit, "deadline")
            actions[f"b{index}"] = Action(
                values.whole(duration, "duration", 1),
                deadline=None if deadline == _NO_DEADLINE else deadline,
            )
    return actions


def _field(label: str, value: str) -> Any:
    if label == "h":
        return [f"b{values.whole(item, 'an action', 0)}" for item in _items(value, MAX_PREFIX)]
    points: dict[Any, float] = {}
    for probability, text in _pairs(value, MAX_POINTS):
        time = parse_time(text, completion=label == "m")
        _put(points, time, values.number(probability, f"the probability of {time}"), f"time {time}")
    return points


def _process(name: str, fields: dict[str, Any]) -> Process:
    with located(f"process {name}"):
        for label in ("m", "d"):
            if _FIELDS[label] not in fields:
                raise CopeError(f"the line {label}: ({_FIELDS[label]}) is missing")
        return Process(**fields, name=name)


def _draw(number: int, fields: dict[str, Any]) -> Draw:
    with located(f"draw {number}"):
        for label, key in _DRAWS.items():
            if key not in fields:
                raise CopeError(f"the line {label!r} is missing")
        return Draw(**fields)
