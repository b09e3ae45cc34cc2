"""The ranked view: its steps, its share of a training, and demonstrations."""

from time import perf_counter
from typing import Any

import gymnasium as gym
import numpy as np

import cope_agents
from benchmarks._tools import show
from benchmarks.steps import WIDTH, replay, show_beside


def ranked_steps() -> None:
    """Both sides play the very same episodes, so that they reset equally often."""
    for family in ("puzzle15", "routes", "deadends"):
        envs: Any = gym.make_vec("CoPE-Ranked-v0", WIDTH, family=family)
        plain = gym.make_vec("CoPE-v0", WIDTH, family=family, decisions="checkpoint")
        choices = envs.single_action_space.n
        chosen = list(np.random.default_rng(0).integers(choices, size=(60, WIDTH)))
        envs.reset(seed=0)
        played = [np.maximum(envs.step(actions)[4]["action"], 0) for actions in chosen]
        what, peer = f"{WIDTH:,} native ranked, {family}", "CoPE-v0 with checkpoint decisions"
        show_beside(what, replay(envs, chosen), peer, replay(plain, played))


def demonstrations() -> None:
    for family in ("routes", "deadends"):
        env = gym.make("CoPE-v0", family=family, decisions="checkpoint", observation="dict")
        cope_agents.demonstrations(env, states=1, progress=False)
        began = perf_counter()
        seeds = cope_agents.demonstrations(env, states=3000, progress=False)["instance_seeds"]
        rate = len(seeds) / (perf_counter() - began)
        show(f"demonstrations, {family}", f"{rate:,.0f} states/s, of {len(set(seeds))} instances")


PARTS = [ranked_steps, demonstrations]
