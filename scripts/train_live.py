"""Train `ppo-live` on the training problems and made-up planning tasks. It resumes if stopped.

    python scripts/train_live.py FOLDER

`FOLDER/policy.npz` plays as `ppo-live:path=FOLDER/policy.npz`.
"""

import argparse
import io
import os
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from itertools import count
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch
from live_training.learner import Learner, update
from live_training.rollouts import roll_out

import cope_gym
from cope_agents.live.agents import LiveAgent
from cope_agents.live.episodes import successes
from cope_agents.training.muon import Muon
from cope_gym.files.atomic import write_atomically

WORKERS, UPDATES = 2, 64  # An update has a rollout from each worker, and a stage so many updates.
# Each setting runs straight between these stages. The policy is first held close to the rule, and
# then let go on the problems that it knows.
STAGES = 0, 4, 16, 30
RATES = 0.0015, 0.001, 0.00054, 0
PULLS = 0.008, 0.002, 0.0012, 0.0002
PULLS_ON_MIXED = 0.008, 0.004, 0.003, 0.002
HOLDING = 16  # For so many stages, an order is kept for some turns. Then the policy may mix them.


def rollouts(learner: Learner, first: int) -> Iterator[list[np.ndarray]]:
    """The workers play the next ones while the learner learns."""
    os.environ["OMP_NUM_THREADS"] = "1"
    workers = [ProcessPoolExecutor(1, get_context("spawn")) for _ in range(WORKERS)]
    due: list[Future[list[np.ndarray]]] = []
    for done in count(first * UPDATES):
        network, ready, holding = learner.explorer(), due, done < HOLDING * UPDATES
        seeded = enumerate(workers, WORKERS * first)
        due = [worker.submit(roll_out, network, seed, holding) for seed, worker in seeded]
        if ready:
            parts = zip(*(each.result() for each in ready), strict=True)
            yield [np.concatenate(part, axis=1) for part in parts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    file, learner, first = arguments.folder / "checkpoint.pt", Learner(), 0
    optimizer = Muon(learner)
    if file.exists():
        weights, moments, first = torch.load(file, weights_only=True)
        learner.load_state_dict(weights)
        optimizer.state.update(zip(learner.parameters(), moments, strict=True))
    fresh = rollouts(learner, first)
    if not first:
        seen = torch.from_numpy(next(fresh)[0])
        learner.mean, learner.spread = seen.mean((0, 1)), seen.std((0, 1)) + 0.1
    for stage in range(first, STAGES[-1]):
        for done in stage + np.arange(UPDATES) / UPDATES:
            settings = RATES, PULLS, PULLS_ON_MIXED
            rate, *pulls = (float(np.interp(done, STAGES, each)) for each in settings)
            optimizer.param_groups[0]["lr"] = rate
            update(learner, optimizer, next(fresh), pulls)
        learner.policy().save(arguments.folder / "policy.npz")
        moments = [optimizer.state[weight] for weight in learner.parameters()]
        torch.save((learner.state_dict(), moments, stage + 1), saved := io.BytesIO())
        write_atomically(file, saved.getvalue(), overwrite=True)
        if stage % 5 == 4:
            won = successes(LiveAgent(learner.policy()), None, cope_gym.SEEDS["validation"][:4800])
            print(f"stage {stage + 1}: {np.mean(won):.3f} on validation seeds", flush=True)


if __name__ == "__main__":
    main()
