"""Scoring any agent on an instance."""

from typing import Any

from cope_agents.registry import as_agent
from cope_agents.scoring.exact import score_exactly
from cope_agents.scoring.sampling import score_by_sampling
from cope_agents.scoring.score import Score
from cope_gym import CopeError, Instance, State, values

EPISODES = 100
MAX_BRANCHES = 20_000


def evaluate(
    agent: Any,
    instance: Instance,
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    exact: bool | None = None,
    shape: tuple[int, int] | None = None,
) -> Score:
    """An agent's probability of success. `agent` is an agent or its name.

    A deterministic agent is scored exactly, unless its episodes branch more than 20,000 times.
    Otherwise `episodes` are sampled, with luck that depends only on `seed` and the instance.
    `exact` insists on one method. `shape` pads the spaces to the (P, B) that the agent expects.

    >>> from cope_gym import make_family
    >>> score = evaluate("optimal", make_family("airport")(0))
    >>> round(score.success, 9), score.exact
    (0.85, True)
    """
    player = as_agent(agent)
    episodes, seed = values.whole(episodes, "episodes", 2), values.whole(seed, "seed", 0, 2**63)
    start = State(instance, player.decisions, shape)
    if exact and not player.deterministic:
        raise CopeError("only an agent with deterministic = True can be scored exactly")
    if player.deterministic and exact is not False:
        score = score_exactly(player, start, MAX_BRANCHES)
        if score is not None:
            return score
        if exact:
            raise CopeError(f"the agent's episodes branch more than {MAX_BRANCHES:,} times")
    return score_by_sampling(player, start, episodes, seed)
