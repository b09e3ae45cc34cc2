"""The SQLite database that OMPL's `ompl_benchmark_statistics` makes of benchmark logs."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from cope_agents.portfolio.logs.cells import as_cell
from cope_agents.portfolio.logs.log import Log
from cope_agents.portfolio.logs.long import read_long
from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.sheet import Row, Sheet
from cope_gym.checks.errors import CopeError
from cope_gym.checks.limits import check_count

_MAX_RUNS = 5_000_000
# Where the database has no words for them. The last stands for "infeasible".
_STATUSES = {4: "timeout", 5: "approximate", 6: "ok", 7: "crash", 8: "abort", 9: "unsolvable"}


def is_database(path: Path) -> bool:
    try:
        if not path.is_file():  # A pipe can be read only once.
            return False
        with path.open("rb") as stream:
            return stream.read(16) == b"SQLite format 3\0"
    except (OSError, ValueError):
        return False


def read_ompl(path: Path, reading: Reading) -> Log:
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            database.row_factory = sqlite3.Row
            database.text_factory = lambda data: data.decode(errors="replace")
            sheet = _sheet(database)
            chosen = replace(
                reading,
                process_column=reading.process_column or ("planner",),
                run_column=reading.run_column or ("experimentid",),
                time_column=reading.time_column or ("time",),
            )
            return read_long(path, sheet, chosen)
    except (sqlite3.Error, IndexError) as error:
        raise CopeError(f"cannot be read as a database of OMPL's benchmarks: {error}") from None


def _sheet(database: sqlite3.Connection) -> Sheet:
    check_count(database.execute("SELECT count(*) FROM runs").fetchone()[0], _MAX_RUNS, "runs")
    planners = _planners(database)
    limits = dict(map(tuple, database.execute("SELECT id, timelimit FROM experiments")))
    columns = [each[0] for each in database.execute("SELECT * FROM runs LIMIT 0").description]
    own = [name for name in columns if name not in ("id", "plannerid")]
    statuses = dict(_STATUSES)
    if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'enums'").fetchone():
        query = "SELECT value, description FROM enums WHERE name = 'status'"
        statuses |= {n: text for n, text in database.execute(query) if text != "Unknown status"}

    def rows() -> Iterator[Row]:
        for number, run in enumerate(database.execute("SELECT * FROM runs"), 1):
            cells = [statuses.get(run[n], run[n]) if n == "status" else run[n] for n in own]
            more = planners.get(run["plannerid"]), limits.get(run["experimentid"])
            yield Row(number, list(map(as_cell, (*cells, *more))))

    header = Row(0, [*own, "planner", "timelimit"])
    return Sheet("OMPL benchmark", header, rows, where="run {}".format, paired=False)


def _planners(database: sqlite3.Connection) -> dict[int, str]:
    """Each configuration's name, with the settings that set it apart within an experiment.

    Settings that differ only between experiments do not count: OMPL fits some to the problem.
    """
    names, settings = {}, {}
    for config in database.execute("SELECT * FROM plannerConfigs"):
        text = dict(config).get("settings") or ""
        pairs = (each.partition("=") for each in str(text).split(";"))
        names[config["id"]] = str(config["name"])
        settings[config["id"]] = {name.strip(): value.strip() for name, _, value in pairs}
    rivals = defaultdict(list)
    telling: dict[str, set[str]] = defaultdict(set)
    for experiment, config in database.execute("SELECT DISTINCT experimentid, plannerid FROM runs"):
        if config in names:
            rivals[experiment, names[config]].append(settings[config])
    for (_, name), (first, *others) in rivals.items():
        for other in others:
            telling[name] |= {k for k in first | other if first.get(k) != other.get(k)} or {"id"}
    return {
        config: " ".join(
            [name, *(f"{k}={settings[config].get(k, config)}" for k in sorted(telling[name]))]
        )
        for config, name in names.items()
    }
