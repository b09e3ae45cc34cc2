"""Retrain the shipped policy: two stages of warm start from the exact solver, then PPO.

Run it again to resume. To ship the result, copy OUT/policy.npz to agents/cope_agents/ppo/.
"""

import argparse
from pathlib import Path
from typing import Any

import torch

import cope_agents
from cope_agents.cli.terminal import progress
from cope_agents.training.mixture import MIXTURE, WITH_CROWDS

NETWORK = {"width": 72, "channels": 24, "rounds": 4}
FIRST: dict[str, Any] = {"warm_start": 2_304_000, "warm_epochs": 10, "steps": 0, **NETWORK}
SECOND: dict[str, Any] = {
    "seed": 1,
    "warm_start": 1_024_000,
    "warm_epochs": 3,
    "warm_rate": 0.0007,
    "warm_tolerance": 0.001,
    "envs": 512,
    "learning_rate": 1e-5,
    "entropy": 0.0,
    "steps": 300_000,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/shipped"))
    out = parser.parse_args().out

    torch.set_num_threads(1)
    with progress() as report:
        first = cope_agents.train(MIXTURE, out / "first", report=report, **FIRST)
        print(cope_agents.train(WITH_CROWDS, out, start_from=first, report=report, **SECOND))


if __name__ == "__main__":
    main()
