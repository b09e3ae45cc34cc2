"""The manual's tables, from the leaderboard's data. Each stands between two comments."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean
from typing import Any

from cope_agents.evaluation.scoring.protocol import BENCHMARK
from leaderboard.entries import LAST_PLACE, STRONGEST

Entries = dict[str, dict[str, Any]]

_NAMES = {
    **{name: f"{name} on the ranked view" for name in ("PPO", "A2C", "DQN")},
    "MaskablePPO": "MaskablePPO on `CoPE-v0`",
    "cope train": "`cope train`, a million steps",
    "always-0": "`always-0`: always action 0",
}
# A learner brings a model for each family, so the others get a specialist for search15 too.
_PAIRS = {
    "`ppo:search=64`, and `ppo-search15`": ("ppo:search=64", "ppo-search15"),
    "`ppo`, and `ppo-search15`": ("ppo", "ppo-search15"),
    "the strongest `k-bounded-dp`, and `restart-search15`": (STRONGEST, "restart-search15"),
}
_HEADLINE = *_PAIRS, "PPO", "max-let-dp", "de-bgs", "always-0"


def _pair(general: dict[str, Any], specialist: dict[str, Any]) -> dict[str, Any]:
    """Neither has runs, so the tasks' errors are independent."""
    tasks = general["tasks"] | specialist["tasks"]
    interval = math.hypot(*(task["score_interval"] for task in tasks.values())) / len(tasks)
    score = fmean(task["score"] for task in tasks.values())
    return general | {"tasks": tasks, "overall": {"score": score, "interval": interval}}


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _scores(entries: Entries, names: Iterable[str]) -> str:
    def order(name: str) -> tuple[bool, float]:
        own = [task["score"] for task in entries[name]["tasks"].values()]
        scored = [score for score in own if score is not None]
        return len(scored) == len(BENCHMARK.tasks), sum(scored)

    def row(name: str) -> list[str]:
        own, total = entries[name], entries[name]["overall"]
        scores = (own["tasks"].get(task, {}).get("score") for task in BENCHMARK.tasks)
        return [
            name if name in _PAIRS else _NAMES.get(name, f"`{name}`"),
            own["track"],
            *("" if score is None else f"{score:z.1f}" for score in scores),
            f"**{total['score']:z.1f}** ± {total['interval']:.1f}" if total else "",
        ]

    ranked = sorted((name for name in names if name in entries), key=order, reverse=True)
    return _table(
        ["agent", "track", *(f"`{task}`" for task in BENCHMARK.tasks), "overall"], map(row, ranked)
    )


def _learned(entries: Entries) -> str:
    def cell(name: str, family: str) -> str:
        own = entries.get(name, {}).get("tasks", {}).get(family)
        share = own and family != "search15" and f" ({own['success'] / own['upper_bound']:.1%})"
        return f"{own['success']:.3f}{share or ''}" if own else ""

    labels = {
        "PPO-defaults": "PPO, defaults, 100,000 steps",
        "DQN-defaults": "DQN, defaults, 100,000 steps",
        "PPO": "PPO, recommended, a million steps",
        "always-0": "always action 0",
        LAST_PLACE: "always execute for the last of 20 places",
    }
    rows = (
        [label, *(cell(name, family) for family in BENCHMARK.families)]
        for name, label in labels.items()
    )
    return _table(
        ["success (share of the optimum)", *(f"`{name}`" for name in BENCHMARK.families)], rows
    )


def rewritten(root: Path, data: dict[str, Any]) -> dict[Path, str]:
    """Each page with its table brought up to date."""
    entries, pages = dict(data["entries"]), {}
    for name, parts in _PAIRS.items():
        if all(part in entries for part in parts):
            entries[name] = _pair(*(entries[part] for part in parts))
    on_a_track = [name for name in entries if entries[name]["track"] != "defaults"]
    for page, mark, table in (
        ("docs/benchmark.md", "leaderboard", _scores(entries, on_a_track)),
        ("docs/learning.md", "learned", _learned(entries)),
        ("README.md", "headline", _scores(entries, _HEADLINE)),
    ):
        text, between = (root / page).read_text(encoding="utf-8"), f"(?s)<!-- {mark} -->.*?<!-- /"
        pages[root / page], count = re.subn(between, f"<!-- {mark} -->\n\n{table}\n\n<!-- /", text)
        if count != 1:
            raise SystemExit(
                f"{page} needs one place for the table: <!-- {mark} --> <!-- /{mark} -->"
            )
    return pages
