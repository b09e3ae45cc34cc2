"""Sampled episodes, with the same draws for every agent."""

import hashlib
import math
from collections.abc import Callable, Sequence

import numpy as np

from cope_agents.agent.base import Agent, BatchAgent, CompiledAgent, EnvironmentAgent, Played
from cope_agents.scoring.batches import play_side_by_side, seconds_per_decision
from cope_agents.scoring.calls import forked, next_stretch
from cope_agents.scoring.score import Score
from cope_gym import Draw, Instance, State
from cope_gym.kernel.compiler.timing import stopwatch
from cope_gym.mdp.episode import Episode

_SIDE_BY_SIDE = 1024
Progress = Callable[[int, int], None]  # the episodes that have ended, and all of them


def no_progress(done: int, total: int) -> None:
    pass


def fingerprint(instance: Instance, draws: str = "model") -> str:
    """The same for instances that differ at most in names, and in draws that are not played."""
    number = {name: k for k, name in enumerate(instance.actions)}
    actions = [(a.duration, a.earliest_start, a.deadline) for a in instance.actions.values()]
    processes = [
        (p.completion_time, p.deadline, [number[name] for name in p.prefix])
        for p in instance.processes
    ]
    recorded = [(d.completion_times, d.deadlines) for d in instance.draws if draws == "recorded"]
    return hashlib.sha256(repr((actions, processes, *recorded)).encode()).hexdigest()[:16]


def episode_seeds(instance: Instance, seed: int, count: int) -> list[list[int]]:
    """For each episode, the stream of its draws and the agent's seed."""
    # The fingerprint keeps the errors of different instances independent.
    sequence = np.random.SeedSequence([seed, int(fingerprint(instance), 16)])
    words = sequence.generate_state(2 * count, np.uint64).reshape(count, 2)
    words[:, 1] >>= np.uint64(33)
    return words.tolist()


def play_episodes(
    agent: Agent,
    start: State,
    draws: Sequence[Draw | None],
    seed: int,
    progress: Progress = no_progress,
) -> Played:
    """An episode for each draw. One that is None is sampled from the model."""
    plans = list(zip(episode_seeds(start.instance, seed, len(draws)), draws, strict=True))
    if isinstance(agent, EnvironmentAgent):
        return agent.play(start.instance, plans)
    if isinstance(agent, BatchAgent):
        return _play_batches(agent, start, plans)
    if isinstance(agent, CompiledAgent):
        began = stopwatch()
        wins = agent.play_episodes(start, plans)
        return Played(wins, (stopwatch() - began) / len(wins), 0.0)
    wins, illegal, seconds = [], 0, 0.0
    for (stream, own_seed), draw in plans:
        # A recorded draw comes again, so what an agent learns of it must end with the episode.
        player = agent if draw is None else forked(agent)
        began = stopwatch()
        episode = Episode(start, stream, draw)
        player.reset(start.instance, own_seed)
        illegal += _play(player, episode)
        seconds += stopwatch() - began
        wins.append(episode.success)
        progress(len(wins), len(plans))
    return Played(wins, seconds / len(wins), illegal / len(wins))


def _play(agent: Agent, episode: Episode) -> int:
    """Returns how many actions were illegal."""
    illegal = 0
    while not episode.state.done:
        action, repeats = next_stretch(agent, episode.state)
        if action is None:
            break
        episode.step(action, repeats)
        illegal += episode.illegal
    return illegal


def _play_batches(
    agent: BatchAgent, start: State, plans: list[tuple[list[int], Draw | None]]
) -> Played:
    wins, counts = [], np.zeros(2)
    for first in range(0, len(plans), _SIDE_BY_SIDE):
        batch = plans[first : first + _SIDE_BY_SIDE]
        episodes = [Episode(start, stream, draw) for (stream, _), draw in batch]
        (_, own_seed), _ = batch[0]
        counts += play_side_by_side(agent, episodes, own_seed)
        wins += [episode.success for episode in episodes]
    illegal, decisions = (counts / len(wins)).tolist()
    return Played(wins, decisions * seconds_per_decision(agent, start), illegal)


def score_by_sampling(agent: Agent, start: State, episodes: int, seed: int) -> Score:
    wins, seconds, illegal = play_episodes(agent, start, [None] * episodes, seed)
    mean = sum(wins) / episodes
    stderr = math.sqrt(mean * (1 - mean) / (episodes - 1))
    return Score(mean, False, stderr, seconds, illegal, episodes)
