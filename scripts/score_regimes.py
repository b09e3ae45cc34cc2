"""Score the live agent `auto` beside simpler ones in many regimes, and write the manual's table.

    python scripts/score_regimes.py

Every agent plays the same validation seeds. It takes a few minutes.
"""

from pathlib import Path

import numpy as np
from leaderboard import pages
from regimes.catalogue import FAMILIAR, HELD_OUT, Regime

import cope_gym
from cope_agents.live.episodes import successes

PAGE = Path(__file__).resolve().parents[1] / "docs" / "live-auto.md"
SIMPLE = "plan-first:order=corrected", "act-at-once:order=corrected", "live-rule"
AGENTS = *SIMPLE, "ppo-live", "auto"


def score(regime: Regime) -> list[float]:
    """Each agent's success, and then the lead of `auto` over the best of the simple ones."""
    seeds = cope_gym.SEEDS["validation"][: regime.episodes]
    won = [float(successes(agent, regime.deal, seeds).mean()) for agent in AGENTS]
    return [*won, won[-1] - max(won[: len(SIMPLE)])]


def row(name: str, episodes: object, scores: list[float], digits: int = 2) -> list[str]:
    *won, lead = scores
    cells = [name, str(episodes), *(f"{each:.{digits}f}" for each in won), f"{lead:+.{digits}f}"]
    print(*cells, sep="  ", flush=True)
    return cells


def main() -> None:
    rows = []
    for title, regimes in ("familiar kinds", FAMILIAR), ("held-out kinds", HELD_OUT):
        scores = []
        for name, regime in regimes.items():
            scores.append(score(regime))
            rows.append(row(name, regime.episodes, scores[-1]))
        rows.append(row(f"**mean of the {title}**", "", np.mean(scores, axis=0).tolist(), 3))
    header = ["regime", "episodes", *(f"`{agent.partition(':')[0]}`" for agent in AGENTS), "lead"]
    pages.rewrite(PAGE, "regimes", pages.table(header, rows))


if __name__ == "__main__":
    main()
