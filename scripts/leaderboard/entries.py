"""What a leaderboard is made of, and how an entry gets its scores."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import cope_agents
from cope_agents.evaluation.results import published
from cope_agents.evaluation.scoring.protocol import PROTOCOLS

Records = dict[str, dict[str, Any]]  # by entry
_KEPT = "score score_interval run_scores success interval upper_bound runs cannot_play"


class Method(NamedTuple):
    track: str | None  # One without is scored, but not published.
    # From the folder of runs to its agents as `compare` takes them, and a record of their training.
    # Without it, the entry's name is an agent's.
    train: Callable[[Path], tuple[Any, Any]] | None = None
    steps: int | None = None
    task: str | None = None  # if it is made for one alone
    about: str = ""
    ranked: bool = False  # whether it sees the ranked view
    measure: Callable[[], dict[str, Any]] | None = (
        None  # Gives the record of a row that is no agent.
    )


class Board(NamedTuple):
    source: str  # as `compare` takes it
    data: str  # the file that keeps the records
    methods: dict[str, Method]
    tables: Callable[[Records], list[tuple[str, str, str]]]  # each with its page and mark
    draw: Callable[[Records, Path], None] | None = None  # its pictures, given the project's folder


def entry(board: Board, name: str, folder: Path) -> dict[str, Any]:
    """Train it if need be, score it in a study of its own, and publish it. Returns its record."""
    method = board.methods[name]
    if method.measure:
        return method.measure()
    agents, training = method.train(folder) if method.train else (name, None)
    report = cope_agents.compare(
        board.source + f":task={method.task}" * bool(method.task),
        {name: agents},
        track=method.track,
        steps=method.steps,
        out=folder / "studies" / "".join(c if c.isalnum() else "-" for c in name),
    )
    if report["errors"]:
        raise SystemExit(f"{name} failed: {report['errors'][0]['error']}")
    if method.track:
        published.publish(PROTOCOLS[board.source], name, published.entry_of(report, name))
    return record(report, training)


def record(report: dict[str, Any], training: Any) -> dict[str, Any]:
    found = {
        "protocol": report["protocol"],
        "version": report["versions"]["cope-gym"],
        "overall": next(iter(report["overall"]), None),
        **(
            {"groups": {k: v[0] for k, v in report["groups"].items()}} if "groups" in report else {}
        ),
        "tasks": {
            line["task"]: {key: line[key] for key in _KEPT.split() if key in line}
            for line in report["summary"]
        },
    } | ({"training": training} if training else {})
    return json.loads(json.dumps(found), parse_float=lambda text: round(float(text), 5))
