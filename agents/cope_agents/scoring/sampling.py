"""Sampled episodes, with the same luck for every agent."""

import hashlib
import math

import numpy as np

from cope_agents.agent import Agent
from cope_agents.compiling import stopwatch
from cope_agents.scoring.score import Score
from cope_gym import Instance, State
from cope_gym.episode import Episode


def fingerprint(instance: Instance) -> str:
    """The same for instances that differ in names at most."""
    number = {name: k for k, name in enumerate(instance.actions)}
    actions = [(a.duration, a.earliest_start, a.deadline) for a in instance.actions.values()]
    processes = [
        (p.completion_time, p.deadline, [number[name] for name in p.prefix])
        for p in instance.processes
    ]
    return hashlib.sha256(repr((actions, processes)).encode()).hexdigest()[:16]


def episode_seeds(instance: Instance, seed: int, count: int) -> list[list[int]]:
    """For each episode, the stream of its luck and the agent's seed."""
    # The fingerprint keeps the errors of different instances independent.
    sequence = np.random.SeedSequence([seed, int(fingerprint(instance), 16)])
    words = sequence.generate_state(2 * count, np.uint64).reshape(count, 2)
    words[:, 1] >>= np.uint64(33)
    return words.tolist()


def score_by_sampling(agent: Agent, start: State, episodes: int, seed: int) -> Score:
    seeds = episode_seeds(start.instance, seed, episodes)
    wins = illegal = 0
    began = stopwatch()
    for stream, own_seed in seeds:
        episode = Episode(start, stream)
        agent.reset(start.instance, own_seed)
        while not episode.state.done:
            action, repeats = agent.stretch(episode.state)
            if action is None:
                break
            episode.step(action, repeats)
            illegal += episode.illegal
        wins += episode.success
    seconds, mean = (stopwatch() - began) / episodes, wins / episodes
    stderr = math.sqrt(mean * (1 - mean) / (episodes - 1))
    return Score(mean, False, stderr, seconds, illegal / episodes, episodes)
