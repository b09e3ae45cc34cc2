"""Scores on an instance's recorded draws: what was achieved, whatever its probabilities say."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from cope_agents.agent.base import Agent, Played
from cope_agents.agent.calls import forked, next_stretch
from cope_agents.evaluation.scoring.episodes import Tally
from cope_gym import Draw, Instance, State
from cope_gym.kernel.compiler.timing import stopwatch
from cope_gym.mdp.episode import Episode
from cope_gym.mdp.packing import pack_draw


def replay_together(agent: Agent, start: State, draws: Sequence[Draw], tally: Tally) -> Played:
    """For a deterministic agent. Draws share each step until they lead to other states."""
    episodes = [Episode(start, 0, draw) for draw in draws]
    packed, began = np.stack([pack_draw(start.instance, draw) for draw in draws]), stopwatch()
    agent.reset(start.instance, 0)
    seconds, illegal, won, ended = stopwatch() - began, 0, np.zeros(len(draws)), 0
    pending = [] if start.done else [(start.copy(), np.arange(len(draws)), forked(agent))]
    while pending:
        state, group, player = pending.pop()
        began = stopwatch()
        action, repeats = next_stretch(player, state)
        seconds += (stopwatch() - began) * len(group) / len(draws)
        parts: dict[object, tuple[State, list[np.ndarray]]] = {}
        if action is None:
            ended += len(group)
            continue
        for alike in _alike(packed, group, state, action):
            episode, began = episodes[alike[0]], stopwatch()
            episode.state = state
            episode.step(action, repeats)
            seconds += (stopwatch() - began) * len(alike) / len(draws)
            illegal += episode.illegal * len(alike)
            won[alike] = episode.success
            if not episode.state.done:
                parts.setdefault(episode.state.key(), (episode.state, []))[1].append(alike)
        ended += len(group)
        for k, (after, part) in enumerate(parts.values()):
            pending.append((after, np.concatenate(part), forked(player) if k else player))
            ended -= len(pending[-1][1])
        tally(ended, len(draws))
    return Played(won.tolist(), seconds, illegal / len(draws))


def _alike(draws: np.ndarray, group: np.ndarray, state: State, action: int) -> list[np.ndarray]:
    """The draws in `group`, in sets that one step of `action` cannot tell apart.

    A step stops at the next checkpoint, and shows only the deadline of a process that ends by then.
    """
    if len(group) == 1 or (gap := state.gaps.get(action)) is None:
        return [group]
    own = draws[group, action]
    ends = own["completion_time"] <= state.spent[action] + gap
    deadlines = np.unique(own["deadline"][ends])
    sets = [group[~ends], *(group[ends & (own["deadline"] == each)] for each in deadlines)]
    return [each for each in sets if len(each)]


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
