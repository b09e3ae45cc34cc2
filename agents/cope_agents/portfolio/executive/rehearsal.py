"""Compiling or loading every kernel that decisions may need, before the clock matters.

A kernel is compiled at its first call, so made-up decisions are the way to have it ready.
"""

from contextlib import suppress
from functools import cache
from weakref import WeakSet

from cope_agents.agent.base import Agent, BatchAgent, StretchAgent
from cope_agents.baselines.solver import rehearsal as solver
from cope_agents.evaluation.scoring.batches import first_state
from cope_agents.portfolio.executive.progress import Progress
from cope_gym import Action, CopeError, Instance, Process, State

# Some agents have other kernels for many processes, and `add` can lead from few to many.
_SIZES = (2, 128)
_REHEARSED: WeakSet[Agent] = WeakSet()


def rehearse(agent: Agent, start: State) -> None:
    """`start` is the agent's real first state. The agent must be reset afterwards."""
    _rehearse_states()
    if isinstance(agent, BatchAgent) and not start.done:
        _decide(agent, start)  # A model may fit no other instance.
    elif agent.built_in and isinstance(agent, StretchAgent | BatchAgent):
        # Users' own code never meets a made-up instance.
        if agent in _REHEARSED:
            return
        for instance in map(_made_up, _SIZES):
            with suppress(CopeError):  # As from a schedule, which is for one instance.
                _decide(agent.fork(), first_state(agent, instance, None))
            if agent.solves:
                solver.rehearse(instance)
        _REHEARSED.add(agent)


@cache
def _made_up(count: int) -> Instance:
    """Quick to play, with a real choice at the first decision."""
    actions = {"left": Action(1), "right": Action(1)}
    pair = [Process({1: 0.5, "never": 0.5}, 2, [name]) for name in actions]
    return Instance(pair * (count // 2), actions)


def _decide(agent: Agent, start: State) -> None:
    agent.reset(start.instance)
    agent.stretch(start.copy())


@cache
def _rehearse_states() -> None:
    """The executive's own kernels, and all that any agent can ask of a state."""
    progress = Progress(_made_up(2))
    progress.in_time(0, 0)
    progress.fall_back()
    state = progress.state()
    state.observation("full")
    state.outcomes(state.legal_actions()[0])
