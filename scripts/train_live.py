"""Train `ppo-live`: Stable-Baselines3's PPO on the training problems, made more varied still.

    python scripts/train_live.py FOLDER

It resumes if it is stopped. `FOLDER/policy.npz` plays as `ppo-live:path=FOLDER/policy.npz`.
"""

import argparse
from pathlib import Path
from random import Random
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO

import cope_gym
from cope_agents.live.agents import LiveAgent
from cope_agents.live.episodes import successes
from cope_agents.live.network import LiveNetwork
from cope_agents.sb3 import CopeVecEnv
from cope_gym.live.catalogue import TRAINING

STAGE = 2**20  # steps between checkpoints
MIX = (*TRAINING, "tree", "tree", "facts")  # These two draw a new kind for each episode.


def varied(seed: int) -> tuple[Any, float, float]:
    """Users' estimates may be far too low or too high, and their thinking at any speed."""
    problem, deadline, rate = cope_gym.make_problem(MIX[seed % len(MIX)], seed)
    draw = Random(seed)
    if draw.random() < 0.4:
        problem.scale = 2 ** draw.uniform(-1.5, 0.7)
    if draw.random() < 0.2:
        rate *= 2 ** draw.uniform(-1.5, 1.5)
    return problem, deadline, rate


def new_model(envs: CopeVecEnv, seed: int) -> PPO:
    shape = {"net_arch": {"pi": [128, 128], "vf": [192, 128]}, "activation_fn": torch.nn.ReLU}
    settings: dict[str, Any] = {
        "n_steps": 128,
        "batch_size": 2048,
        "n_epochs": 3,
        "gae_lambda": 0.85,
    }
    return PPO("MlpPolicy", envs, gamma=1.0, policy_kwargs=shape, seed=seed, **settings)


def network_of(model: PPO) -> LiveNetwork:
    dense: list[Any] = [*model.policy.mlp_extractor.policy_net[::2], model.policy.action_net]
    return LiveNetwork([torch.vstack([d.weight.T, d.bias]).detach().numpy() for d in dense])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--stages", type=int, default=30, help="of about a million steps each")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    saved, envs = arguments.folder / "model.zip", CopeVecEnv(128, "CoPE-Live-v0", problem=varied)
    model = PPO.load(saved, envs) if saved.exists() else new_model(envs, 0)
    model.set_random_seed(model.num_timesteps)  # A resumed run must not replay its first episodes.
    while (stage := model.num_timesteps // STAGE) < arguments.stages:
        left = 1 - stage / arguments.stages
        # With little entropy at the end, the best action plays as well as a sampled one.
        model.lr_schedule, model.ent_coef = lambda _, r=left: 0.0015 * r, 0.005 * left
        model.learn(STAGE, reset_num_timesteps=False)
        network = network_of(model)
        network.save(arguments.folder / "policy.npz")
        model.save(saved.with_suffix(".new"))
        saved.with_suffix(".new").replace(saved)
        if stage % 3 == 2:
            won = successes(LiveAgent(network), None, cope_gym.SEEDS["validation"][:3900])
            print(f"stage {stage + 1}: {np.mean(won):.3f} on validation seeds", flush=True)


if __name__ == "__main__":
    main()
