"""Writes a leaderboard's tables into the manual, each between a pair of HTML comments."""

import re
from collections.abc import Iterable
from pathlib import Path

from cope_agents.evaluation.scoring.protocol import PROTOCOLS
from cope_gym.files.atomic import write_atomically
from leaderboard.entries import Board, Records


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def scores(board: Board, records: Records, tasks: Iterable[str] | None = None) -> str:
    """Return the table of the listed entries, the best first, with a column for each of `tasks`."""
    protocol = PROTOCOLS[board.source]
    form, shown = protocol.form, list(protocol.tasks if tasks is None else tasks)

    def order(name: str) -> tuple[bool, float]:
        own = records[name]
        return bool(own["overall"]), sum(task["score"] or 0 for task in own["tasks"].values())

    def row(name: str) -> list[str]:
        method, total = board.methods[name], records[name]["overall"]
        own = (records[name]["tasks"].get(task, {}).get("score") for task in shown)
        return [
            f"`{name}`" + f": {method.about}" * bool(method.about) + " †" * method.ranked,
            method.track or "none",
            *("" if score is None else format(score, form) for score in own),
            *(format(group["score"], form) for group in records[name].get("groups", {}).values()),
            f"**{total['score']:{form}}** ± {total['interval']:{form}}" if total else "",
        ]

    known = (name for name in board.methods if name in records)
    listed = (name for name in known if board.methods[name].track or board.methods[name].measure)
    ranked = sorted(listed, key=order, reverse=True)
    header = ["entry", "track", *(f"`{task}`" for task in shown), *protocol.groups, "overall"]
    return table(header, map(row, ranked))


def rewrite(page: Path, mark: str, content: str) -> None:
    between = f"(?s)<!-- {mark} -->.*?<!-- /"
    text, count = re.subn(
        between, f"<!-- {mark} -->\n\n{content}\n\n<!-- /", page.read_text("utf-8")
    )
    if count != 1:
        raise SystemExit(f"{page} needs one place for the table: <!-- {mark} --> <!-- /{mark} -->")
    write_atomically(page, text, overwrite=True)
