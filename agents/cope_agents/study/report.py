"""From finished jobs to results, and their means."""

import math
import platform
from collections import defaultdict
from collections.abc import Iterable
from importlib.metadata import version
from statistics import fmean, stdev
from typing import Any

from cope_agents.study.jobs import Options, Row
from cope_agents.study.store import FORMAT


def build_report(rows: Iterable[Row], options: Options) -> dict[str, Any]:
    rows = list(rows)
    errors = [row for row in rows if "error" in row]
    done = [row for row in rows if "error" not in row]
    bounds = {row["instance"]: row for row in done if row["agent"] is None}
    results = []
    for row in done:
        if row["agent"] is not None:
            bound = bounds.get(row["instance"], {"optimum": None, "upper_bound": 1.0})
            best = {key: bound[key] for key in ("optimum", "upper_bound")}
            results.append(row | best | {"gap": best["upper_bound"] - row["success"]})
    versions = {name: version(name) for name in ("cope-gym", "gymnasium", "numba", "numpy")}
    return {
        "format": FORMAT,
        "options": options._asdict(),
        "versions": versions | {"python": platform.python_version()},
        "summary": _summary([row for row in rows if row["agent"] is not None], results),
        "results": results,
        "errors": errors,
    }


def half_width(samples: list[float]) -> float:
    """Of a 95% interval for the mean, by Student's t."""
    freedom = len(samples) - 1
    small = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776}
    # Beyond the table, a series in 1/freedom is right to a thousandth or so.
    t = small.get(freedom, 1.96 + 2.372 / freedom + 2.823 / freedom**2 + 2.556 / freedom**3)
    return t * stdev(samples) / math.sqrt(len(samples))


def _summary(rows: list[Row], results: list[Row]) -> list[Row]:
    """A line for each source and agent. One that failed anywhere gets no mean."""
    scored: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in results:
        scored[row["source"], row["agent"]].append(row)
    failed = dict.fromkeys(((row["source"], row["agent"]) for row in rows), 0)
    for row in rows:
        failed[row["source"], row["agent"]] += "error" in row
    return [
        {"source": key[0], "agent": key[1], "instances": len(scored[key]) + count, "failed": count}
        | ({} if count else _means(scored[key]))
        for key, count in failed.items()
    ]


def _means(rows: list[Row]) -> Row:
    keys = "success", "upper_bound", "gap", "seconds", "illegal"
    stderr = math.hypot(*(row["stderr"] for row in rows)) / len(rows)

    def interval(key: str) -> float:
        return half_width([row[key] for row in rows]) if len(rows) > 1 else 1.96 * stderr

    return {key: fmean(row[key] for row in rows) for key in keys} | {
        "stderr": stderr,
        "interval": interval("success"),
        "gap_interval": interval("gap"),
        "exact": sum(row["exact"] for row in rows),
        "solved": sum(row["optimum"] is not None for row in rows),
    }
