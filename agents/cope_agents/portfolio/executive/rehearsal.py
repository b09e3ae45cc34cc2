"""Compiling or loading every kernel that decisions may need, before the clock matters.

A kernel is compiled at its first call, so made-up decisions are the way to have it ready.
"""

from contextlib import suppress
from functools import cache
from weakref import WeakSet

from cope_agents.agent.base import Agent
from cope_agents.baselines.solver import rehearsal as solver
from cope_agents.evaluation.scoring.players import Player
from cope_agents.portfolio.executive.ledger import Ledger
from cope_gym import Action, CopeError, Instance, Process, State

# Some agents have other kernels for many processes, and `add` can lead from few to many.
_SIZES = (2, 128)
_REHEARSED: WeakSet[Agent] = WeakSet()


def rehearse(player: Player, start: State) -> None:
    """`start` is the player's real first state. Its agent must be reset afterwards."""
    _rehearse_states()
    agent = player.agent
    if agent.built_in and agent not in _REHEARSED:  # Users' code meets no made-up instance.
        for state in player.rehearsals(start, [*map(_made_up, _SIZES)]):
            with suppress(CopeError):  # As from a schedule, which is for one instance.
                (twin := agent.fork()).reset(state.instance)
                twin.stretch(state.copy())
            if agent.solves:
                solver.rehearse(state.instance)
        _REHEARSED.add(agent)


@cache
def _made_up(count: int) -> Instance:
    """Quick to play, with a real choice at the first decision."""
    actions = {"left": Action(1), "right": Action(1)}
    pair = [Process({1: 0.5, "never": 0.5}, 2, [name]) for name in actions]
    return Instance(pair * (count // 2), actions)


@cache
def _rehearse_states() -> None:
    """The executive's own kernels, and all that any agent can ask of a state."""
    ledger = Ledger(_made_up(2))
    ledger.in_time(0, 0)
    ledger.fall_back()
    state = ledger.state()
    state.observation("full")
    state.outcomes(state.legal_actions()[0])
