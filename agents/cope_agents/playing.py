"""One episode, played so that it can be told."""

from collections.abc import Iterator

from cope_agents.agent import Agent
from cope_agents.scoring.sampling import episode_seeds
from cope_agents.sources import Case
from cope_gym import Draw, State
from cope_gym.episode import Episode
from cope_gym.pictures.story import Story


def play(agent: Agent, case: Case, seed: int, draw: Draw | None, pace: int) -> Iterator[Story]:
    """Yields the story at the start and after each step, of at most `pace` units."""
    ((stream, own_seed),) = episode_seeds(case.instance, seed, 1)
    story = Story(Episode(State(case.instance, agent.decisions, case.shape), stream, draw))
    agent.reset(case.instance, own_seed)
    yield story
    while not story.over:
        action, repeats = agent.stretch(story.state)
        if action is None:
            story.gave_up = True
        else:
            story.step(action, min(repeats, pace))
        yield story
