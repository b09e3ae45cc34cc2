"""The default pilot for arriving as early as possible."""

from cope_gym.live.orders import WEIGHTED
from cope_gym.live.search import Search
from cope_gym.live.space import PLANNED


class Soonest:
    """Plans by weighted A*, and improves the plan with a lower weight while it is carried out."""

    def __call__(self, search: Search) -> tuple[int, int, bool]:
        planned = search.status == PLANNED
        search.turn["order"], search.turn["weight"] = WEIGHTED, 1.5 if planned else 2.5
        return search.aim(), WEIGHTED, planned
