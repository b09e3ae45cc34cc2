"""Calling an agent, which may be anybody's code."""

from cope_agents.agent.base import Agent
from cope_gym import CopeError, State
from cope_gym.checks import values
from cope_gym.checks.errors import quote
from cope_gym.mdp.state import check_action


def next_stretch(agent: Agent, state: State) -> tuple[int | None, int]:
    """The agent's `stretch`, as plain integers that the kernels can take."""
    answer = agent.stretch(state)
    try:
        action, repeats = answer
    except (TypeError, ValueError):
        raise CopeError(f"stretch must return (action, repeats), not {quote(answer)}") from None
    if action is None:
        return None, 1
    if type(repeats) is not int:
        repeats = values.whole(repeats, "repeats", -(2**63), 2**63)
    repeats = 1 if repeats < 1 else repeats if repeats < 2**30 else 2**30
    return check_action(action, state.mode.processes + state.mode.actions), repeats


def forked(agent: Agent) -> Agent:
    try:
        return agent.fork()
    except TypeError as error:
        raise CopeError(
            f"the agent cannot be copied ({error}); give it a method fork() that returns a copy"
        ) from error
