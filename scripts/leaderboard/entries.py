"""Who is on the leaderboard, and how each gets its scores."""

import json
from pathlib import Path
from typing import Any

import cope_agents
from cope_agents.evaluation.scoring.protocol import BENCHMARK
from leaderboard.learners import BUDGET, LEARNERS
from leaderboard.training import VALIDATION, train

RUNS = 3
_KEPT = "score score_interval run_scores success interval upper_bound runs cannot_play"
STRONGEST = "k-bounded-dp:replan=true:deadline=all"
LAST_PLACE = "always-0:top=20:action=39"  # Always executes for the last of 20 places.
TRACKS = {
    "hand-built": [
        *(STRONGEST, "max-let-dp", "de-bgs", "mcts:blocks=true", "mcts", "always-0"),
        *("restart-search15", LAST_PLACE),
    ],
    "scratch": ["PPO", "A2C", "DQN", "MaskablePPO"],
    "open": ["ppo", "ppo:search=64", "ppo-search15", "cope train"],
    "defaults": ["PPO-defaults", "DQN-defaults"],  # A tenth of the budget, so on no track.
}
# These are made for one task.
_ONE_TASK = dict.fromkeys(TRACKS["defaults"], "routes") | dict.fromkeys(
    ["restart-search15", LAST_PLACE, "ppo-search15"], "search15"
)


def _agents(name: str, folder: Path) -> Any:
    if name in LEARNERS:
        return {
            family: [
                f"sb3:path={train(name, family, seed, folder)}"
                + ":decisions=checkpoint" * (name == "MaskablePPO")
                for seed in range(RUNS)
            ]
            for family in LEARNERS[name].families
        }
    if name == "cope train":
        runs = {
            f: cope_agents.train(f, folder / f"train-{f}", steps=BUDGET) for f in BENCHMARK.families
        }
        return {family: f"ppo:path={policy}" for family, policy in runs.items()}
    return name


def score(name: str, folder: Path) -> dict[str, Any]:
    """Train it if need be, and score it. Each has a study of its own, which is resumed."""
    source = f"benchmark:task={_ONE_TASK[name]}" if name in _ONE_TASK else "benchmark"
    study = folder / "studies" / "".join(c if c.isalnum() else "-" for c in name)
    return cope_agents.compare(source, {name: _agents(name, folder)}, out=study)


def entry(name: str, folder: Path) -> dict[str, Any]:
    """What the leaderboard's data holds of it."""
    report = score(name, folder)
    if report["errors"]:
        raise SystemExit(f"{name} failed: {report['errors'][0]['error']}")
    found = {
        "track": next(track for track, names in TRACKS.items() if name in names),
        "protocol": report["protocol"],
        "version": report["versions"]["cope-gym"],
        "overall": next(iter(report["overall"]), None),
        "tasks": {
            line["task"]: {key: line[key] for key in _KEPT.split() if key in line}
            for line in report["summary"]
        },
    }
    if name in LEARNERS:
        found["training"] = {
            family: [
                json.loads(train(name, family, seed, folder).with_suffix(".json").read_text())
                for seed in range(RUNS)
            ]
            for family in LEARNERS[name].families
        }
    return json.loads(json.dumps(found), parse_float=lambda text: round(float(text), 5))


def references(folder: Path) -> dict[str, dict[str, float]]:
    """What the learning curves are drawn against, on the same validation instances."""
    found = {}
    for family, count in VALIDATION.items():
        out = folder / "studies" / f"validation-{family}"
        agents = "de-bgs", "always-0"
        lines = cope_agents.compare(family, agents, split="validation", count=count, out=out)
        found[family] = {"yardstick": round(lines["summary"][0]["upper_bound"], 5)} | {
            line["agent"]: round(line["success"], 5) for line in lines["summary"]
        }
    return found
