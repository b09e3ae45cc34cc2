"""Who is on the leaderboard, and how each gets its scores."""

from pathlib import Path
from typing import Any

import cope_agents
from cope_agents.scoring.protocol import FAMILIES
from leaderboard.learners import BUDGET, LEARNERS
from leaderboard.training import train

RUNS = 3
STRONGEST = "k-bounded-dp:replan=true:deadline=all"
TRACKS = {
    "hand-built": [
        *(STRONGEST, "max-let-dp", "de-bgs", "mcts:blocks=true", "mcts", "always-0"),
        *("restart-search15", "always-0:top=20:action=39"),
    ],
    "scratch": ["PPO", "A2C", "DQN", "MaskablePPO"],
    "open": ["ppo", "ppo:search=64", "ppo-search15", "cope train"],
    "defaults": ["PPO-defaults", "DQN-defaults"],  # A tenth of the budget, so on no track.
}
# These are made for one task.
_ONE_TASK = dict.fromkeys(TRACKS["defaults"], "routes") | dict.fromkeys(
    ["restart-search15", "always-0:top=20:action=39", "ppo-search15"], "search15"
)


def _agents(name: str, folder: Path, share: float) -> Any:
    if name in LEARNERS:
        return {
            family: [
                f"sb3:path={train(name, family, seed, folder, share)}"
                + ":decisions=checkpoint" * (name == "MaskablePPO")
                for seed in range(RUNS)
            ]
            for family in LEARNERS[name].families
        }
    if name == "cope train":
        steps = int(BUDGET * share)
        runs = {f: cope_agents.train(f, folder / f"train-{f}", steps=steps) for f in FAMILIES}
        return {family: f"ppo:path={policy}" for family, policy in runs.items()}
    return name


def score(name: str, folder: Path, share: float = 1.0) -> dict[str, Any]:
    """Train it if need be, and score it. Each has a study of its own, which is resumed."""
    source = f"benchmark:task={_ONE_TASK[name]}" if name in _ONE_TASK else "benchmark"
    study = folder / "studies" / "".join(c if c.isalnum() else "-" for c in name)
    return cope_agents.compare(source, {name: _agents(name, folder, share)}, out=study)
