"""A whole study at a glance: one table of agents against sources."""

from typing import Any

from cope_agents.evaluation.study.jobs import Row
from cope_agents.evaluation.study.report import by_source, ceiling, has_mean, provenance
from cope_agents.evaluation.study.tables import Table, failure


def has_overview(report: dict[str, Any], sources: Any) -> bool:
    """The built-in families have one, and so do several tasks of the benchmark."""
    return not sources or ("protocol" in report and len(by_source(report)) > 1)


def overview(report: dict[str, Any]) -> Table:
    return _of_benchmark(report) if "protocol" in report else _of_families(report)


def _grid(report: dict[str, Any], key: str, form: str) -> dict[str, list[str]]:
    """For each agent, a cell for each source."""
    sources = by_source(report)
    grid = {line["agent"]: [""] * len(sources) for line in report["summary"]}
    for column, lines in enumerate(sources):
        for line in lines:
            missing = "failed" if line["failed"] else "-"
            grid[line["agent"]][column] = format(line[key], form) if has_mean(line) else missing
    return grid


def _notes(lines: list[Row]) -> list[str]:
    notes = []
    for line in lines:
        start = f"{line['agent']} on {line['source']}"
        notes += [] if has_mean(line) else [f"{start}: {line.get('cannot_play') or failure(line)}."]
        notes += [
            f"{start}, {count} of {line['instances']}: {note}."
            for note, count in line.get("notes", {}).items()
        ]
    return notes


def _of_benchmark(report: dict[str, Any]) -> Table:
    grid, lines = _grid(report, "score", "z.1f"), report["summary"]
    totals = {
        line["agent"]: f"{line['score']:z.1f} ± {line['interval']:.1f}"
        for line in report["overall"]
    }
    rows = []
    for agent in totals | grid:  # The best first.
        counts = sorted({line.get("runs", 0) for line in lines if line["agent"] == agent} - {0})
        runs = f" ({' or '.join(map(str, counts))} runs)" * (max(counts, default=1) > 1)
        rows.append([agent + runs, *grid[agent], totals.get(agent, "-")])
    headers = ["agent", *(own[0]["task"] for own in by_source(report)), "overall (95%)"]
    heading = f"{provenance(report)}. random scores 0, and the yardstick 100"
    return Table(heading, headers, rows, _notes(lines))


def _of_families(report: dict[str, Any]) -> Table:
    sources = by_source(report)
    scored = [[line for line in lines if has_mean(line)] for lines in sources]
    rows = [[agent, *cells] for agent, cells in _grid(report, "success", ".3f").items()]
    notes, bounds, intervals = [], [], []
    for lines in scored:
        bounds.append(f"{lines[0]['upper_bound']:.3f}" if lines else "")
        intervals.append(f"± {max(line['gap_interval'] for line in lines):.3f}" if lines else "")
        if lines and ceiling(lines[0]) != "optimum":
            recorded = "plays recorded draws. Its optimum is for an agent that knows them"
            cause = recorded if lines[0]["draws"] == "recorded" else "has only a bound for optimum"
            notes.append(f"{lines[0]['source']} {cause}.")
    rows += [["optimum", *bounds], ["instances", *(f"{own[0]['instances']:,}" for own in sources)]]
    rows.append(["widest interval", *intervals])
    notes.append("Intervals are 95%, and of an agent's gap to the optimum.")
    headers = ["agent", *(lines[0]["source"] for lines in sources)]
    return Table(
        "Probability of success", headers, rows, notes + _notes(report["summary"]), footer=3
    )
