"""The instances and agents that `compare` uses if the user names none."""

from cope_agents.evaluation.scoring.sources import Case, gather
from cope_gym.families.base import seeds_of

# For `cope compare` without a source: each family's number of instances, and the episodes that some
# sampled agents play on each. All these optima are stored, and the counts fit in a few seconds.
_AT_A_GLANCE = {
    "airport": (1, {"mcts": 50}),
    "routes": (20, {"mcts": 4}),
    "puzzle15": (10, {"mcts": 4}),
    "deadends": (4, {"mcts": 8}),
    "search15": (100, {"mcts": 2, "random": 10}),
}
# Only so many search15 instances get a predicted score. It costs as much as playing, and the table
# does not show it.
_PREDICTED = 10
_GLANCE = "random", "bgs", "de-bgs", "max-let-dp", "k-bounded-dp", "mcts", "ppo"
# On 100 search15 instances `k-bounded-dp` and `ppo` would be too slow, and both rely on
# probabilities that are wrong there.
_ON_BOARDS = "random", "bgs", "de-bgs", "max-let-dp", "mcts", "restart-search15", "ppo-search15"

_HAND_BUILT = "random", "bgs", "de-bgs", "de-dda", "max-let-bgs", "max-let-dp", "k-bounded-dp"
_REPLANNING = "k-bounded-dp:replan=true"
_BY_FAMILY = {
    "deadends": (_REPLANNING, "ppo"),
    "search15": (_REPLANNING, "de-mpp", "restart-search15", "ppo", "ppo-search15"),
}


def default_cases(count: int | None, split: str, draws: str | None, quick: bool) -> list[Case]:
    """Return the cases for a study without a source. `quick` turns on the savings above."""
    counts = [(name, own if count is None else count) for name, (own, _) in _AT_A_GLANCE.items()]
    cases, predicted = gather(counts, split, 0, draws), seeds_of(split)[:_PREDICTED]
    for k, case in enumerate(cases if quick else []):
        predict = case.draws == "model" or case.seed in predicted
        cases[k] = case._replace(quick=_AT_A_GLANCE[case.source][1], predict=predict)
    return cases


def default_agents(case: Case | None, named: bool) -> tuple[str, ...]:
    """Return the agents for the source of `case`. `named` says whether the user named sources."""
    family = "" if case is None or case.seed is None else case.name.partition("-")[0]
    if not named:
        return _ON_BOARDS if family == "search15" else _GLANCE
    return *_HAND_BUILT, *_BY_FAMILY.get(family, ("ppo",)), "optimal"
