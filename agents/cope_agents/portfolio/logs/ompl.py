"""The SQLite database that OMPL's `ompl_benchmark_statistics` makes. As of OMPL 2.0."""

import re
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from cope_agents.portfolio.logs.log import FAILED, SOLVED, STOPPED, UNSOLVED, Log
from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.sheet import FileRow, Sheet, as_cell
from cope_agents.portfolio.logs.tables.long import read_fields
from cope_agents.portfolio.logs.words import outcome_of_status, truth
from cope_gym.checks.errors import CopeError, quote
from cope_gym.checks.limits import check_count

MARK = b"SQLite format 3\0"
_MAX_RUNS = 5_000_000
# `PlannerStatus`, for a database that has no words for it. 0 is an unknown status.
_STATUSES = {1: "Invalid start", 2: "Invalid goal", 3: "Unrecognized goal type", 4: "Timeout"}
_STATUSES |= {5: "Approximate solution", 6: "Exact solution", 7: "Crash", 8: "Abort"}
_STATUSES |= {9: "Unsolvable"}
_ENDINGS = ("status", "solved", "approximate_solution", "crashed")
_FITTED = re.compile("range|projection|segment|threshold|radius|distance")  # to the state space


def is_database(path: Path) -> bool:
    with suppress(OSError, ValueError):
        if path.is_file():  # A pipe can be read only once.
            with path.open("rb") as stream:
                return stream.read(16) == MARK
    return False


def read_ompl(source: Path | bytes, reading: Reading) -> Log:
    name = f"{source.resolve().as_uri()}?mode=ro" if isinstance(source, Path) else ":memory:"
    try:
        with closing(sqlite3.connect(name, uri=True)) as database:
            if isinstance(source, bytes):
                database.deserialize(source)
            database.row_factory = sqlite3.Row
            database.text_factory = lambda data: data.decode(errors="replace")
            sheet = _sheet(database, reading)
    except (sqlite3.Error, IndexError) as error:
        raise CopeError(f"cannot be read as a database of OMPL's benchmarks: {error}") from None
    sheet.where, sheet.paired = "run {}".format, False
    sheet.assign(process=["planner"], run=["experimentid"], cutoff=["timelimit"], status=_ENDINGS)
    sheet.assign(time=["time" if "time" in sheet.names else "total_time"])  # or MoveIt's
    return read_fields(sheet, _outcome)


def _outcome(run: Mapping[str, str], timed: bool) -> tuple[int, str]:
    """Every row is a run that was made. MoveIt leaves the cells of an unsolved one empty."""
    if (said := outcome_of_status(run.get("status", ""))) in (STOPPED, FAILED):
        return said, "status"
    for name, outcome in ("crashed", FAILED), ("approximate_solution", STOPPED):
        if truth(run.get(name, "")):
            return outcome, name
    if run.get("solved") or said != SOLVED:
        return SOLVED if truth(run.get("solved", str(timed))) else UNSOLVED, "solved"
    return SOLVED, "status"


def _sheet(database: sqlite3.Connection, reading: Reading) -> Sheet:
    (count,) = database.execute("SELECT count(*) FROM runs").fetchone()
    check_count(count, _MAX_RUNS, "runs")
    planners, statuses = _planners(database, reading), dict(_STATUSES)
    limits = dict(map(tuple, database.execute("SELECT id, timelimit FROM experiments")))
    if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'enums'").fetchone():
        query = "SELECT value, description FROM enums WHERE name = 'status' AND value < 8"
        statuses |= dict(map(tuple, database.execute(query)))  # It calls the later ones unknown.
    runs = database.execute("SELECT * FROM runs")
    own = [each[0] for each in runs.description if each[0] != "id"]

    def rows() -> Iterator[FileRow]:
        for number, run in enumerate(reading.tracked("reading the log", runs, count), 1):
            cells = [statuses.get(run[n], run[n]) if n == "status" else run[n] for n in own]
            more = planners.get(run["plannerid"]), limits.get(run["experimentid"])
            yield FileRow(number, list(map(as_cell, (*cells, *more))))

    return Sheet("OMPL benchmark", [*own, "planner", "timelimit"], rows(), reading)


def _planners(database: sqlite3.Connection, reading: Reading) -> dict[int, str]:
    """Each configuration's name, with the settings that set it apart within an experiment."""
    tried: dict[str, dict[int, list[dict[str, str]]]] = defaultdict(lambda: defaultdict(list))
    query = """SELECT DISTINCT experimentid, plannerConfigs.* FROM runs
        JOIN plannerConfigs ON plannerid = plannerConfigs.id"""
    for config in map(dict, database.execute(query)):
        pairs = (each.partition("=") for each in str(config.get("settings") or "").split(";"))
        settings = {name.strip(): value.strip() for name, _, value in pairs} | {"id": config["id"]}
        tried[str(config["name"])][config["experimentid"]].append(settings)
    names: dict[Any, str] = {}
    for name, by_experiment in tried.items():
        experiments = list(by_experiment.values())
        configs = {each["id"]: each for rivals in experiments for each in rivals}
        names |= dict.fromkeys(configs, name)
        for key in sorted({key for each in configs.values() for key in each} - {"id"}):
            values = [{each.get(key) for each in rivals} for rivals in experiments]
            everywhere, rivalled = set.intersection(*values), max(map(len, values)) > 1
            others = [own - everywhere for own in values]
            # A default that OMPL works out from the problem has one value in each experiment.
            fitted = _FITTED.search(key) and max(map(len, others)) == 1
            fitted = fitted and len(set.union(*others)) > 1
            differs = not everywhere if not rivalled else _FITTED.search(key) and any(others)
            if differs and not fitted and "process" not in reading.columns:
                reading.doubt(
                    f"the setting {quote(key)} of {quote(name)} differs between experiments, and "
                    f"was taken to make {'several planners' if rivalled else 'no difference'}",
                    "--process-column plannerid",
                )
            for number, each in configs.items() if rivalled else ():
                value = "fitted" if fitted and each.get(key) not in everywhere else each.get(key)
                names[number] += f" {key}={value}"
        if any(len({names[each["id"]] for each in own}) < len(own) for own in experiments):
            names |= {number: f"{names[number]} id={number}" for number in configs}
    return names
