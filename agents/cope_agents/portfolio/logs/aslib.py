"""A scenario of the Algorithm Selection Library: `algorithm_runs.arff` and the files beside it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cope_agents.portfolio.logs.cells import Number
from cope_agents.portfolio.logs.columns import find, role_of
from cope_agents.portfolio.logs.files import in_folder, text_of, unpacked
from cope_agents.portfolio.logs.labels import label
from cope_agents.portfolio.logs.log import Log
from cope_agents.portfolio.logs.long import read_long
from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.sheet import Row, Sheet
from cope_agents.portfolio.logs.words import is_blank, key
from cope_gym.checks import values
from cope_gym.checks.errors import CopeError, located, quote

RUNS = "algorithm_runs.arff"
# SciPy's reader takes no attributes of type `string`, which every scenario has.
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\w*)", re.IGNORECASE)
_VALUE = re.compile(rf"(?:^|,)\s*+({_QUOTED}(?=\s*+(?:,|$))|[^,]*+)")


def is_arff(text: str) -> bool:
    return bool(re.match(r"(?i)(?:\s++|%.*+)*+@relation\s", text))


def read_aslib(path: Path, text: str, reading: Reading) -> Log:
    sheet, description = _sheet(text), _description(path.parent, reading)
    measure = _measure(description, sheet, reading)
    cutoff = _field(description, "algorithm_cutoff_time")[0]
    with located("description.txt"):
        own = None if is_blank(cutoff) else values.positive(cutoff, "algorithm_cutoff_time")
    log = read_long(path, replace(sheet, cutoff=own), replace(reading, time_column=measure))
    if (file := in_folder(path.parent, "cv.arff")) is None:
        return log
    try:
        return replace(log, folds=_folds(file, log, reading))
    except CopeError as error:
        return replace(log, doubts=(*log.doubts, f"the folds in {file.name} are unused: {error}"))


def _unquoted(value: str) -> str:
    value = value.strip()
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        return re.sub(r"\\(.)", r"\1", value[1:-1]).strip()
    return value


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, match in enumerate(re.finditer(r"(?m)^.*", text), 1):
        if (line := match[0].strip()) and line[0] != "%":
            yield number, line


def _sheet(text: str) -> Sheet:
    names: list[str] = []
    numeric = []
    for start, line in _lines(text):
        if attribute := _ATTRIBUTE.match(line):
            numeric += [len(names)] * (attribute[2].lower() in ("numeric", "real", "integer"))
            names.append(_unquoted(attribute[1]))
        elif line.lower().startswith("@data") and names:
            start += 1
            break
    else:
        raise CopeError("an ARFF file needs @ATTRIBUTE lines, and then @DATA")

    def rows() -> Iterator[Row]:
        for number, line in _lines(text):
            if number < start:
                continue
            quoted = "'" in line or '"' in line
            cells = list(map(_unquoted, _VALUE.findall(line) if quoted else line.split(",")))
            if len(cells) != len(names):
                raise CopeError(f"line {number}: {len(cells)} values for {len(names)} attributes")
            for column in numeric:
                cells[column] = Number(cells[column])
            yield Row(number, cells)

    return Sheet("ASlib scenario", Row(0, names), rows)


def _description(folder: Path, reading: Reading) -> dict[str, Any]:
    import yaml

    if (path := in_folder(folder, "description.txt")) is None:
        return {}
    with located(path.name):
        try:  # This loader leaves every value as text.
            found = yaml.load(text_of(unpacked(path), path, reading.encoding), yaml.BaseLoader)
        except (yaml.YAMLError, RecursionError) as error:
            raise CopeError(f"not valid YAML: {' '.join(str(error).split())}") from None
        if not isinstance(found, dict):
            raise CopeError("must have lines such as 'algorithm_cutoff_time: 1800'")
    return {key(name): value for name, value in found.items()}


def _field(description: dict[str, Any], name: str) -> list[str]:
    value = description.get(name) or ""
    listed = value if isinstance(value, list) else [value]
    return [each.strip() if isinstance(each, str) else "?" for each in listed]


def _measure(description: dict[str, Any], sheet: Sheet, reading: Reading) -> tuple[str]:
    """The column of the time, which is the scenario's first measure unless another is named."""
    measures = _field(description, "performance_measures")
    names = sheet.header.cells
    name = (*reading.time_column, measures[0] or names[min(3, len(names) - 1)])[0]
    place = find(name, measures)
    kind, maximized = (
        key(values[place]) if place is not None and place < len(values) else ""
        for values in (_field(description, each) for each in ("performance_type", "maximize"))
    )
    if is_blank(kind) and (reading.time_column or role_of(name) == "time"):
        kind = "runtime"
    if kind != "runtime" or maximized in ("true", "yes"):
        timed = [each for each in names if each != name and role_of(each) == "time"]
        raise CopeError(
            f"this scenario measures quality ({quote(name)}), not time, so it cannot say when a "
            "run finishes" + "".join(f"; unless --time-column {each} does" for each in timed[:1])
        )
    return (name,)


def _folds(path: Path, log: Log, reading: Reading) -> np.ndarray:
    """Of the first of the cross-validation's repetitions."""
    sheet = _sheet(text_of(unpacked(path), path, reading.encoding))
    instance, fold = (find(name, sheet.header.cells) for name in ("instance_id", "fold"))
    if instance is None or fold is None:
        raise CopeError("it needs the attributes instance_id and fold")
    folds: dict[str, float] = {}
    for line, cells in sheet.rows():
        if not cells[fold].replace(".", "", 1).isdecimal():
            raise CopeError(f"{sheet.place(line, fold)}: {quote(cells[fold])} is no fold")
        folds.setdefault(label([cells[instance]]), float(cells[fold]))
    for name in log.labels or [""]:
        if name not in folds:
            raise CopeError(f"it lacks the instance {quote(name)}")
    return np.unique([folds[name] for name in log.labels], return_inverse=True)[1][log.problem]
