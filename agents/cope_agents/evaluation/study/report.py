"""From finished jobs to results, and their means."""

import math
import platform
from collections import Counter, defaultdict
from collections.abc import Iterable
from importlib.metadata import version
from statistics import fmean
from typing import Any

import numpy as np

from cope_agents.evaluation.scoring.protocol import PROTOCOL, TASKS
from cope_agents.evaluation.scoring.recorded import rounds_for
from cope_agents.evaluation.scoring.sources import Case
from cope_agents.evaluation.study import standings
from cope_agents.evaluation.study.intervals import (
    combine,
    of_differences,
    of_share,
    over_instances,
    over_runs,
)
from cope_agents.evaluation.study.jobs import Options, Row
from cope_agents.evaluation.study.store import FORMAT

_Table = dict[str, list[Row]]  # for each instance, a row for each training run
_Tables = dict[tuple[str, str, str], _Table]  # by source, draws and agent


def build_report(
    rows: Iterable[Row], options: Options, baseline: str | None = None, excused: Iterable[Row] = ()
) -> dict[str, Any]:
    """`excused` are the summary's lines for agents that cannot play a task of the benchmark."""
    rows = list(rows)
    bounds = {row["instance"]: row for row in rows if row["agent"] is None and "error" not in row}
    played = []
    for row in rows:
        if row["agent"] is not None and "error" not in row:
            bound = bounds.get(row["instance"], {"optimum": None, "upper_bound": 1.0})
            best = {key: bound[key] for key in ("optimum", "upper_bound")}
            best |= {"random": bound.get("random")} if options.split else {}
            if row.get("draws") == "recorded" and not options.split:
                best["predicted"] = row.get("predicted")
            gap = {"gap": best["upper_bound"] - row["success"]}
            played.append(_with_each_draw(row, options) | best | gap)
        elif row["agent"] is not None:
            played.append(row)
    versions = {name: version(name) for name in ("cope-gym", "gymnasium", "numba", "numpy")}
    tables = _tables(played)
    summary = _summary(tables, baseline)
    return {
        "format": FORMAT,
        **({"protocol": PROTOCOL, "split": options.split} if options.split else {}),
        "options": options.stated(),
        "versions": versions | {"python": platform.python_version()},
        **({} if baseline is None else {"baseline": baseline}),
        **(_scored(summary, tables, excused, options) if options.split else {"summary": summary}),
        "results": [
            {key: value for key, value in row.items() if key not in ("by_draw", "draw_count")}
            for row in played
            if "error" not in row
        ],
        "errors": [row for row in rows if "error" in row],
    }


def _with_each_draw(row: Row, options: Options) -> Row:
    """A released row has no `by_draw`, so it gets the fewest draws that explain its episodes."""
    if row.get("draws") != "recorded":
        return row
    played = row.get("episodes", 1)
    counts = range(1, played + 1)
    fitting = (n for n in counts if n * rounds_for(options.episodes, n) == played)
    count = len(row.get("by_draw", ())) or (played if row["exact"] else next(fitting, 1))
    return row | {"draw_count": count}


def _tables(rows: list[Row]) -> _Tables:
    groups: dict[tuple[str, str, str], list[Row]] = defaultdict(list)
    for row in rows:
        groups[row["source"], row["draws"], row["agent"]].append(row)
    return {key: _table(group) for key, group in groups.items()}


def excused_line(agent: str, cases: list[Case], reason: str) -> Row:
    line = {"source": cases[0].source, "agent": agent, "instances": len(cases), "failed": 0}
    return line | {"draws": cases[0].draws, "out_of_time": 0, "cannot_play": reason}


def _scored(lines: list[Row], tables: _Tables, excused: Iterable[Row], options: Options) -> Row:
    """The benchmark's summary, and `overall`. A test task that was left half done has no score."""
    played, order = {(line["source"], line["agent"]) for line in lines}, list(TASKS)
    lines = lines + [line for line in excused if (line["source"], line["agent"]) not in played]
    scores: dict[str, dict[str, standings.TaskScore]] = defaultdict(dict)
    for line in lines:
        task, agent = TASKS[line["source"]], line["agent"]
        line.update(task=task.name, score=None, score_interval=None)
        if has_mean(line) and (line["instances"] == task.instances or options.split != "test"):
            table = list(tables[task.name, line["draws"], agent].values())
            own = scores[agent][task.name] = standings.task_score(table)
            line.update(score=own.score, score_interval=standings.interval([own]))
            line.update(run_scores=own.by_run.tolist(), random=fmean(r[0]["random"] for r in table))
    lines.sort(key=lambda line: order.index(line["task"]))
    return {"overall": standings.overall(scores), "summary": lines}


def has_mean(line: Row) -> bool:
    return "success" in line


def _summary(tables: _Tables, baseline: str | None) -> list[Row]:
    """A line for each source and agent. One that failed anywhere gets no mean."""
    lines = []
    for (source, draws, agent), table in tables.items():
        failed = _instances_with("error", table)
        line = {"source": source, "agent": agent, "instances": len(table), "failed": failed}
        line |= {"draws": draws, "out_of_time": _instances_with("stopped", table)}
        if table:
            line |= {} if failed else _means(table)
            if baseline is not None:
                line |= _lead(table, tables.get((source, draws, baseline), {}))
            lines.append(line)
    return lines


def _table(rows: list[Row]) -> _Table:
    """Without the instances that an interrupted study has scored for only some of the runs."""
    runs, table = len({row.get("run") for row in rows}), defaultdict(list)
    for row in sorted(rows, key=lambda row: row.get("run", 0)):
        table[row["instance"]].append(row)
    return {name: own for name, own in table.items() if len(own) == runs}


def _instances_with(key: str, table: _Table) -> int:
    return sum(any(key in row for row in rows) for rows in table.values())


def _matrix(table: _Table, key: str) -> np.ndarray:
    """[runs, instances]."""
    return np.array([[row[key] for row in rows] for rows in table.values()], float).T


def _interval(key: str, table: _Table, baseline: _Table | None = None) -> float:
    """For the mean of `key`, less the baseline's on the same instances if there is one."""
    sides = [table] if baseline is None else [table, baseline]
    scores = [_matrix(side, key) for side in sides]
    parts = [over_runs(each) for each in scores]
    if len(table) > 1:
        means = scores[0].mean(axis=0) - sum(other.mean(axis=0) for other in scores[1:])
        return combine([*parts, over_instances(means)])
    rows = [next(iter(side.values())) for side in sides]
    if rows[0][0].get("draws") == "recorded":
        return math.hypot(combine(parts), _over_draws(key, rows))
    # On one instance only sampling is left, which the spread of several runs already holds.
    errors = [_matrix(side, "stderr") for side in sides]
    return combine(parts + [(each.item() ** 2, math.inf) for each in errors if each.size == 1])


def _over_draws(key: str, sides: list[list[Row]]) -> float:
    """On one instance, whose recorded draws are a sample of what can happen."""
    if len(sides) == 2 and all("by_draw" in row for rows in sides for row in rows):
        mine, other = (np.mean([row["by_draw"] for row in rows], axis=0) for rows in sides)
        return of_differences(mine - other)
    shares = (of_share(fmean(row[key] for row in rows), rows[0]["draw_count"]) for rows in sides)
    return math.hypot(*shares)


def _means(table: _Table) -> Row:
    rows = [row for rows in table.values() for row in rows]
    keys = ["success", "upper_bound", "gap", "seconds", "illegal"]
    predicted = [row["predicted"] for row in rows if row.get("predicted") is not None]
    notes = Counter(note for rows in table.values() for note in {row.get("note") for row in rows})
    return {key: fmean(row[key] for row in rows) for key in keys} | {
        **({"predicted": fmean(predicted)} if predicted else {}),
        "stderr": math.hypot(*(row["stderr"] for row in rows)) / len(rows),
        "interval": _interval("success", table),
        "gap_interval": _interval("gap", table),
        "exact": int(_matrix(table, "exact").all(axis=0).sum()),
        "solved": sum(rows[0]["optimum"] is not None for rows in table.values()),
        "runs": len(rows) // len(table),
        "notes": {note: count for note, count in notes.items() if note},
    }


def _lead(table: _Table, baseline: _Table) -> Row:
    paired = {name: baseline[name] for name in table if name in baseline}
    failed = _instances_with("error", table) + _instances_with("error", paired)
    if failed or len(paired) < len(table):
        return {"lead": None, "lead_interval": None}
    if table is baseline:
        return {"lead": 0.0, "lead_interval": 0.0}
    lead = _matrix(table, "success").mean() - _matrix(paired, "success").mean()
    return {"lead": float(lead), "lead_interval": _interval("success", table, paired)}


def by_source(report: dict[str, Any]) -> list[list[Row]]:
    """The summary's lines, in a list for each source."""
    groups = defaultdict(list)
    for line in report["summary"]:
        groups[line["source"], line["draws"]].append(line)
    return list(groups.values())


def provenance(report: dict[str, Any]) -> str:
    """What a reader must know to set a score of the benchmark beside another."""
    split = "" if report["split"] == "test" else f", {report['split']} split"
    return f"{report['protocol']}{split}, cope-gym {report['versions']['cope-gym']}"


def ceiling(line: Row) -> str:
    """What a line's `upper_bound` is."""
    if line["draws"] == "recorded":
        return "success possible"
    return "optimum" if line["solved"] == line["instances"] else "upper bound"
