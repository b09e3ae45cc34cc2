"""What `compare` scores when it is not told."""

from cope_agents.scoring.evaluation import COUNT as COUNT
from cope_agents.scoring.sources import Case, gather

ON_BENCHMARK = "de-bgs", "max-let-dp", "ppo"

# With no source: the instances of each family, and the episodes that `mcts` plays on each.
# All their optima are stored, and the counts are what a few seconds allow.
_AT_A_GLANCE = {
    "airport": (1, 100),
    "routes": (30, 4),
    "puzzle15": (20, 4),
    "deadends": (10, 8),
    "search15": (120, 2),
}
_GLANCE = "random", "bgs", "de-bgs", "max-let-bgs", "max-let-dp", "k-bounded-dp", "mcts", "ppo"
_FOR_BOARDS = "restart-search15", "ppo-search15"

_HAND_BUILT = "random", "bgs", "de-bgs", "de-dda", "max-let-bgs", "max-let-dp", "k-bounded-dp"
_REPLANNING = "k-bounded-dp:replan=true"
_BY_FAMILY = {
    "deadends": (_REPLANNING, "ppo"),
    "search15": (_REPLANNING, "de-mpp", "restart-search15", "ppo", "ppo-search15"),
}


def default_cases(count: int | None, split: str, draws: str | None, quick: bool) -> list[Case]:
    counts = [(name, own if count is None else count) for name, (own, _) in _AT_A_GLANCE.items()]
    return [
        case._replace(quick=_AT_A_GLANCE[case.source][1] if quick else None)
        for case in gather(counts, split, 0, draws)
    ]


def default_agents(case: Case | None, named: bool) -> tuple[str, ...]:
    """`named` says whether the user named the sources."""
    family = "" if case is None or case.seed is None else case.name.partition("-")[0]
    if not named:
        return _GLANCE + _FOR_BOARDS * (family == "search15")
    return *_HAND_BUILT, *_BY_FAMILY.get(family, ("ppo",)), "optimal"
