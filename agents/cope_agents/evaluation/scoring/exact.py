"""A deterministic agent's exact score: the sum over all of its episodes."""

from collections.abc import Sequence

from cope_agents.agent.base import Agent, BatchAgent, CompiledAgent
from cope_agents.agent.walk import Walk
from cope_agents.evaluation.scoring.batches import seconds_per_decision
from cope_agents.evaluation.scoring.score import Score
from cope_gym import State
from cope_gym.kernel.compiler.timing import stopwatch


def score_exactly(agent: Agent, starts: Sequence[State], max_branches: int) -> list[Score | None]:
    """None for an instance whose episodes branch more than `max_branches` times."""
    if isinstance(agent, BatchAgent):
        return _walked(agent, starts, max_branches, each=seconds_per_decision(agent, starts[0]))
    return [_alone(agent, start, max_branches) for start in starts]


def _alone(agent: Agent, start: State, max_branches: int) -> Score | None:
    began = stopwatch()
    if isinstance(agent, CompiledAgent):
        found = agent.sum_episodes(start, max_branches)
        return found and Score(min(found[0], 1.0), True, 0.0, found[1] * (stopwatch() - began), 0.0)
    agent.reset(start.instance, 0)
    if agent.solves:  # The value is the same in both modes, and blocks are quicker.
        start = start.copy("checkpoint")
    return _walked(agent, [start], max_branches, first=stopwatch() - began)[0]


def _walked(
    agent: Agent, starts: Sequence[State], max_branches: int, first: float = 0.0, each: float = 0.0
) -> list[Score | None]:
    """An episode takes `first` seconds, and then `each` for a decision or else what is measured."""
    walk = Walk(agent, starts, max_branches)
    success, seconds, illegal = ([value] * len(starts) for value in (0.0, first, 0.0))
    for root, reach, _, _, _, outcomes, taken in walk:
        success[root] += reach * outcomes.success
        seconds[root] += reach * (each or taken)
        illegal[root] += reach * (not outcomes.legal)
    return [
        Score(min(success[k], 1.0), True, 0.0, seconds[k], illegal[k])
        if walk.within_limit(k)
        else None
        for k in range(len(starts))
    ]
