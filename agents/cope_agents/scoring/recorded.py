"""Scores on an instance's recorded draws: what was achieved, whatever the model says."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from cope_agents.agent.base import Agent, BatchAgent, CompiledAgent
from cope_agents.scoring.calls import forked, next_stretch
from cope_agents.scoring.sampling import play_episodes
from cope_agents.scoring.score import Score
from cope_gym import Draw, Instance, State
from cope_gym.kernel.compiler.timing import stopwatch
from cope_gym.mdp.episode import Episode


def score_each_draw(agent: Agent, start: State, draws: Sequence[Draw]) -> Score:
    """A deterministic agent's mean. Draws share its decisions until they lead to other states."""
    if isinstance(agent, BatchAgent | CompiledAgent):
        wins, seconds, illegal = play_episodes(agent, start, draws, 0)
        return Score(fmean(wins), True, 0.0, seconds, illegal, len(draws))
    episodes, began = [Episode(start, 0, draw) for draw in draws], stopwatch()
    agent.reset(start.instance, 0)
    seconds, illegal = stopwatch() - began, 0
    pending = [] if start.done else [(episodes, forked(agent))]
    while pending:
        group, player = pending.pop()
        began = stopwatch()
        action, repeats = next_stretch(player, group[0].state)
        seconds += (stopwatch() - began) * len(group) / len(draws)
        if action is None:
            continue
        parts, began = defaultdict(list), stopwatch()
        for episode in group:
            episode.step(action, repeats)
            illegal += episode.illegal
            if not episode.state.done:
                parts[episode.state.key()].append(episode)
        seconds += (stopwatch() - began) / len(draws)
        pending += [
            (part, forked(player) if k else player) for k, part in enumerate(parts.values())
        ]
    success = fmean(episode.success for episode in episodes)
    return Score(success, True, 0.0, seconds, illegal / len(draws), len(draws))


def sample_each_draw(
    agent: Agent, start: State, draws: Sequence[Draw], episodes: int, seed: int
) -> Score:
    """Plays every draw equally often, and at least twice, so the error is the agent's alone."""
    rounds = max(2, math.ceil(episodes / len(draws)))
    agent.reset(start.instance, 0)  # Each episode gets a copy, so let them share its preparation.
    wins, seconds, illegal = play_episodes(agent, start, [*draws] * rounds, seed)
    variances = np.reshape(wins, (rounds, -1)).var(axis=0, ddof=1)
    stderr = math.sqrt(variances.sum() / rounds) / len(draws)
    return Score(fmean(wins), False, stderr, seconds, illegal, len(wins))


def possible_share(instance: Instance) -> float:
    """The share of the draws in which an agent that knew them would succeed."""
    start = State(instance, "checkpoint")
    return fmean(
        any(_wins_alone(start, draw, process) for process in start.alive) for draw in instance.draws
    )


def _wins_alone(start: State, draw: Draw, process: int) -> bool:
    """Whether it is in time with its whole prefix started at once, and all of the computation."""
    time = draw.completion_times[process]
    if isinstance(time, str) or time > draw.deadlines[process]:
        return False
    episode, names = Episode(start, 0, draw), list(start.instance.actions)
    for name in start.instance.processes[process].prefix:
        episode.step(start.shape[0] + names.index(name))
    while process in episode.state.alive:
        episode.step(process)
    return episode.success
