"""What `compare` scores when it is not told."""

from cope_agents.scoring.evaluation import COUNT as COUNT
from cope_agents.scoring.sources import Case

SOURCES = {"airport": 1, "routes": COUNT, "puzzle15": COUNT, "deadends": 3, "search15": 10}

_HAND_BUILT = "random", "bgs", "de-bgs", "de-dda", "max-let-bgs", "max-let-dp", "k-bounded-dp"
_REPLANNING = "k-bounded-dp:replan=true"
_BY_FAMILY = {
    "deadends": (_REPLANNING, "ppo"),
    "search15": (_REPLANNING, "de-mpp", "restart-search15", "ppo", "ppo-search15"),
}


def default_agents(case: Case | None = None) -> tuple[str, ...]:
    family = "" if case is None or case.seed is None else case.name.partition("-")[0]
    return *_HAND_BUILT, *_BY_FAMILY.get(family, ("ppo",)), "optimal"
