"""Sampled episodes, with the same draws for every agent."""

import hashlib
import math
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from cope_agents.agent.base import Agent, BatchAgent, CompiledAgent, EnvironmentAgent, Played
from cope_agents.agent.calls import forked, next_stretch
from cope_agents.evaluation.scoring.batches import play_side_by_side, seconds_per_decision
from cope_agents.evaluation.scoring.score import Score
from cope_gym import Draw, Instance, State
from cope_gym.kernel.compiler.timing import stopwatch
from cope_gym.mdp.episode import Episode

_SIDE_BY_SIDE = 1024
_PLAIN_EPISODES = 100  # In place of those with `reward="expected"`. The benchmark fixes it.
Progress = Callable[[int, int], None]  # the episodes that have ended, and all of them


def no_progress(done: int, total: int) -> None:
    pass


class _Expected(Episode):
    """With `reward="expected"`. The agent sees the states of an ordinary episode not yet won."""

    def __init__(self, start: State, stream: int, draw: Draw | None) -> None:
        super().__init__(start, stream, draw, expected=True)
        self.paid = 0.0

    def step(self, action: int, repeats: int = 1) -> float:
        reward = super().step(action, repeats)
        self.paid, self.state.weight = self.paid + reward, 1.0
        return reward


def _result(episode: Episode) -> Any:
    return min(episode.paid, 1.0) if isinstance(episode, _Expected) else episode.success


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
    expected: bool = False,
) -> Played:
    """An episode for each draw. One that is None is sampled from the model.

    If `expected`, a win is the return with `reward="expected"`: the same mean, with less noise.
    """
    kind = _Expected if expected else Episode
    plans = list(zip(episode_seeds(start.instance, seed, len(draws)), draws, strict=True))
    if isinstance(agent, EnvironmentAgent):
        return agent.play(start.instance, plans)
    if isinstance(agent, BatchAgent):
        return _play_batches(agent, start, plans, kind)
    if isinstance(agent, CompiledAgent) and not expected:
        began = stopwatch()
        wins = agent.play_episodes(start, plans)
        return Played(wins, (stopwatch() - began) / len(wins), 0.0)
    wins, illegal, seconds = [], 0, 0.0
    for (stream, own_seed), draw in plans:
        # A recorded draw comes again, so what an agent learns of it must end with the episode.
        player = agent if draw is None else forked(agent)
        began = stopwatch()
        episode = kind(start, stream, draw)
        player.reset(start.instance, own_seed)
        illegal += _play(player, episode)
        seconds += stopwatch() - began
        wins.append(_result(episode))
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
    agent: BatchAgent, start: State, plans: list[tuple[list[int], Draw | None]], kind: type[Episode]
) -> Played:
    wins: list[Any] = []
    counts = np.zeros(2)
    for first in range(0, len(plans), _SIDE_BY_SIDE):
        batch = plans[first : first + _SIDE_BY_SIDE]
        episodes = [kind(start, stream, draw) for (stream, _), draw in batch]
        (_, own_seed), _ = batch[0]
        counts += play_side_by_side(agent, episodes, own_seed)
        wins += map(_result, episodes)
    illegal, decisions = (counts / len(wins)).tolist()
    return Played(wins, decisions * seconds_per_decision(agent, start), illegal)


def score_by_sampling(
    agent: Agent, start: State, episodes: int, seed: int, expected: bool = False
) -> Score:
    if expected and isinstance(agent, EnvironmentAgent):  # Its wrappers would see the difference.
        episodes, expected = max(episodes, _PLAIN_EPISODES), False
    wins, seconds, illegal = play_episodes(agent, start, [None] * episodes, seed, expected=expected)
    mean = fmean(wins)
    stderr = math.sqrt((np.var(wins) if expected else mean * (1 - mean)) / (episodes - 1))
    return Score(mean, False, stderr, seconds, illegal, episodes)
