"""One episode, played so that it can be told."""

from collections.abc import Iterator

from cope_agents.agent import Agent
from cope_agents.scoring.batches import first_state
from cope_agents.scoring.calls import next_stretch
from cope_agents.scoring.sampling import episode_seeds
from cope_agents.sources import Case
from cope_gym import Draw
from cope_gym.episode import Episode
from cope_gym.pictures.story import Story


def play(agent: Agent, case: Case, seed: int, draw: Draw | None, pace: int) -> Iterator[Story]:
    """Yields the story at the start and after each step, of at most `pace` units."""
    ((stream, own_seed),) = episode_seeds(case.instance, seed, 1)
    start = first_state(agent, case.instance, case.shape)
    story = Story(Episode(start, stream, draw))
    agent.reset(start.instance, own_seed)
    yield story
    while not story.over:
        action, repeats = next_stretch(agent, story.state)
        if action is None:
            story.gave_up = True
        else:
            story.step(action, min(repeats, pace))
        yield story
