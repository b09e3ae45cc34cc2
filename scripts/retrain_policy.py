"""Retrain the shipped policy: a warm start from the exact solver, then PPO.

Run it again to resume. To ship the result, copy OUT/policy.npz to agents/cope_agents/ppo/.
"""

import argparse
from pathlib import Path

import torch

import cope_agents
from cope_agents.cli.terminal import progress
from cope_agents.training.mixture import MIXTURE

WARM_START = {"warm_start": 2_304_000, "warm_epochs": 10, "width": 72, "channels": 24, "rounds": 4}
PPO = {"envs": 512, "learning_rate": 2e-5, "entropy": 0.0}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/shipped"))
    parser.add_argument("--steps", type=int, default=500_000, help="of PPO")
    arguments = parser.parse_args()

    torch.set_num_threads(1)
    with progress() as report:
        settings = WARM_START | PPO | {"steps": arguments.steps}
        print(cope_agents.train(MIXTURE, arguments.out, report=report, **settings))


if __name__ == "__main__":
    main()
