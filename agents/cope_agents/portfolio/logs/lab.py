"""Downward Lab's `properties`: JSON, with an object for each run."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from cope_agents.portfolio.logs.cells import as_cell
from cope_agents.portfolio.logs.columns import role_of
from cope_agents.portfolio.logs.log import Log
from cope_agents.portfolio.logs.long import read_long
from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.sheet import Row, Sheet
from cope_agents.portfolio.logs.words import is_blank, key, truth
from cope_gym.checks.errors import CopeError, quote
from cope_gym.files import lenient_json

RUNS = "properties"
_TIMES = ("planner_time", "total_time", "cpu_time")  # The first includes the translator.
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600}


def is_json(text: str) -> bool:
    return lenient_json.first_character(text) == "{" or bool(re.match(r"\s*\[\s*\{", text))


def read_lab(path: Path, text: str, reading: Reading) -> Log:
    runs = _runs(lenient_json.parse(text))
    labels = list(runs)
    names = list(
        dict.fromkeys(
            name
            for run in runs.values()
            for name, value in run.items()
            if not isinstance(value, list | dict)
        )
    )
    if not reading.process_column:
        if "process" not in map(role_of, names):
            raise CopeError("no run has an 'algorithm'; name the attribute with --process-column")
        reading = replace(reading, process_column=("algorithm",) * ("algorithm" in names))
    if not reading.run_column and {"domain", "problem"} <= set(names):
        reading = replace(reading, run_column=("domain", "problem"))
    doubts: list[str] = []
    if not reading.time_column:
        reading = replace(reading, time_column=(_time_attribute(runs, names, doubts),))

    def rows() -> Iterator[Row]:
        for number, run in enumerate(runs.values(), 1):
            yield Row(number, [as_cell(run.get(name)) for name in names])

    sheet = Sheet(
        "Lab properties", Row(0, names), rows, where=lambda n: f"run {quote(labels[n - 1])}"
    )
    log = read_long(path, sheet, reading)
    return replace(log, cutoff=log.cutoff or _driver_limit(runs), doubts=(*doubts, *log.doubts))


def _runs(document: Any) -> dict[str, dict[str, Any]]:
    names = sorted(document) if isinstance(document, dict) else None  # as Lab itself writes them
    if names is None:
        document = {str(number): run for number, run in enumerate(document, 1)}
    if not document:
        raise CopeError("it holds no runs")
    for name, run in document.items():
        if not isinstance(run, dict):
            raise CopeError(f"{quote(name)} is no run; Lab's properties have an object for each")
    for each in document, *document.values():
        if twice := getattr(each, "duplicate", None):
            raise CopeError(f"{quote(twice)} comes twice in one object")
    return {
        name: {key(k): value for k, value in document[name].items()} for name in names or document
    }


def _time_attribute(runs: dict[str, dict[str, Any]], names: list[str], doubts: list[str]) -> str:
    """The one that most solved runs have."""
    others = [
        n for n in names if role_of(n) == "time" or re.fullmatch(r"(?!score|limit).*_time", n)
    ]
    known = [name for name in _TIMES if name in names]
    if not (candidates := list(dict.fromkeys(known + others))):
        raise CopeError("no run has a time; name the attribute with --time-column")
    solved = [run for run in runs.values() if truth(as_cell(run.get("coverage"))) is not False]
    chosen = min(candidates, key=lambda n: sum(is_blank(as_cell(run.get(n))) for run in solved))
    if chosen not in known and len(candidates) > 1:
        rest = ", ".join(quote(name) for name in candidates if name != chosen)
        doubts.append(
            f"the time was read from {quote(chosen)}, not from {rest}; choose with --time-column"
        )
    return chosen


def _driver_limit(runs: dict[str, dict[str, Any]]) -> float | None:
    """From Fast Downward's options, of which the last holds."""
    limits = [0]
    for run in runs.values():
        options = run.get("driver_options")
        text = " ".join(map(str, options)) if isinstance(options, list) else ""
        found = re.findall(r"--overall-time-limit[ =](\d{1,9})([smh]?)\b", text)
        limits += [int(number) * _SECONDS[unit] for number, unit in found[-1:]]
    return float(max(limits)) or None
