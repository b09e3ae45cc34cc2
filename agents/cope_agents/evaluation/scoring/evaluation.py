"""Scoring any agent on an instance."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

from cope_agents.adapters.registry import as_agent
from cope_agents.agent.base import Agent
from cope_agents.evaluation.scoring.batches import first_state
from cope_agents.evaluation.scoring.exact import score_exactly
from cope_agents.evaluation.scoring.placing import placed
from cope_agents.evaluation.scoring.recorded import sample_each_draw, score_each_draw
from cope_agents.evaluation.scoring.sampling import score_by_sampling
from cope_agents.evaluation.scoring.score import Score, mean_of
from cope_agents.evaluation.scoring.sources import choose_draws, find_cases, listed
from cope_agents.evaluation.scoring.trust import players
from cope_gym import CopeError, Instance, State
from cope_gym.checks import values

COUNT = 20  # instances from a family
EPISODES = 100
MAX_BRANCHES = 20_000
_WIDE = 200  # Past this many processes a branch costs so much that fewer are followed.


def evaluate(
    agent: Any,
    instance: Any,
    *,
    count: int = COUNT,
    episodes: int = EPISODES,
    seed: int = 0,
    exact: bool | None = None,
    shape: tuple[int, int] | None = None,
    draws: str | None = None,
) -> Score:
    """An agent's probability of success. `agent` is an agent, its name, or a trained model.

    In place of the instance there may be an environment, or any other source of `compare`. The
    score is then the mean over its instances: of a family, the first `count` test instances.

    A deterministic agent is scored exactly, unless its episodes branch more than 20,000 times
    (fewer, past 200 processes). Otherwise `episodes` are sampled, with draws that depend only on
    `seed` and the instance. `exact` insists on one method. `shape` pads the spaces to the (P, B)
    that the agent expects; a model brings its own, and the default is the family's.

    With `draws="recorded"` the instance's own draws are played. `success` is then what the agent
    achieved, and `predicted` is its score under the model.

    >>> from cope_gym import make_family
    >>> score = evaluate("optimal", make_family("airport")(0))
    >>> round(score.success, 9), score.exact
    (0.85, True)
    """
    options: dict[str, Any] = {"episodes": episodes, "seed": seed, "exact": exact}
    if isinstance(instance, Instance):
        return evaluate_many(agent, [instance], shape=shape, draws=draws, **options)[0]
    sources, scores = listed(instance), []
    cases, player = find_cases(sources, count, draws=draws), as_agent(placed(agent, sources))
    for (own, played), alike in groupby(cases, lambda case: (case.shape, case.draws)):
        instances, padded = [case.instance for case in alike], own if shape is None else shape
        scores += evaluate_many(player, instances, shape=padded, draws=played, **options)
    return mean_of(scores)


def evaluate_many(
    agent: Any,
    instances: Sequence[Instance],
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    exact: bool | None = None,
    shape: tuple[int, int] | None = None,
    draws: str | None = None,
    expected: bool = False,
    predict: bool = True,
) -> list[Score]:
    """As `evaluate`. A model decides for the states of all the instances in one call.

    Episodes under the model have `reward="expected"` if `expected`. Recorded draws come without
    the model's prediction unless `predict`.
    """
    player = as_agent(agent)
    episodes, seed = values.whole(episodes, "episodes", 2), values.whole(seed, "seed", 0, 2**63)
    exact = None if exact is None else values.flag(exact, "exact")
    starts = [first_state(player, instance, shape) for instance in instances]
    groups, modelled = defaultdict(list), predict or draws != "recorded"
    # A single episode is a fair sample even of an agent that only claims to be deterministic.
    check = exact is not False and (modelled or any(len(each.draws) > 1 for each in instances))
    for index, each in enumerate(chosen := players(player, starts, check)):
        if exact and not each.deterministic:
            reason = _note(each) and f"; this one would be {_note(each)}"
            raise CopeError(
                f"only an agent with deterministic = True can be scored exactly{reason}"
            )
        if modelled:
            groups[id(each)].append(index)
    achieved: list[Score | None] = []
    for instance, start, each in zip(instances, starts, chosen, strict=True):
        if choose_draws(draws, instance) == "model":
            achieved.append(None)
        elif each.deterministic and exact is not False:
            achieved.append(score_each_draw(each, start, instance.draws))
        else:
            achieved.append(sample_each_draw(each, start, instance.draws, episodes, seed))
    predicted: dict[int, Score] = {}
    for group in groups.values():
        found = _under_the_model(
            chosen[group[0]], [starts[k] for k in group], episodes, seed, exact, expected
        )
        predicted.update(zip(group, found, strict=True))
    return [_combined(predicted.get(k), achieved[k], _note(each)) for k, each in enumerate(chosen)]


def _note(player: Agent) -> str:
    return getattr(player, "note", "")


def branch_limit(instance: Instance) -> int:
    return MAX_BRANCHES * _WIDE // max(len(instance.processes), _WIDE)


def _under_the_model(
    agent: Agent, starts: list[State], episodes: int, seed: int, exact: bool | None, expected: bool
) -> list[Score]:
    sampled = partial(score_by_sampling, agent, episodes=episodes, seed=seed, expected=expected)
    if exact is False or not agent.deterministic:
        return [sampled(start) for start in starts]
    limit = MAX_BRANCHES if exact else min(branch_limit(start.instance) for start in starts)
    scores = score_exactly(agent, starts, limit)
    reason = f"the agent's episodes branch more than {limit:,} times"
    if exact and None in scores:
        raise CopeError(reason)
    return [
        score or replace(sampled(start), note=f"sampled: {reason}")
        for start, score in zip(starts, scores, strict=True)
    ]


def _combined(predicted: Score | None, achieved: Score | None, note: str) -> Score:
    score = achieved or predicted
    assert score is not None
    notes = [score.note]
    if achieved and predicted:
        score = replace(achieved, predicted=predicted.success)
        notes = [predicted.note and f"the prediction is {predicted.note}"]
    if score.illegal:
        notes.append("an illegal action idles for one unit, as in the environment")
    return replace(score, note="; ".join(filter(None, [note, *notes])))
