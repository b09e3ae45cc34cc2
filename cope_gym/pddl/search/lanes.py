"""Best-first searches that share one graph, and their memory. Each is called a *lane*.

They use deferred evaluation (Richter and Helmert, 2009). A lane *visits* a node when it evaluates
it, and enters that visit in its open lists. When the visit comes first in a list, one more of its
successors is generated and visited. Lanes share nodes and edges, but not visits, so none leads
another astray.

Only the main lane is complete, and a node is open in the graph just while it is open in that lane.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.live.graph import NONE, enlarged
from cope_gym.pddl.search import open_lists
from cope_gym.pddl.search.open_lists import OpenLists, new_open_lists

# MAIN is LAMA with lists for novelty (Corrêa and Seipp, 2025) and types (Xie et al., 2014).
# LOOKAHEAD is greedy, and visits the end of each lookahead too, as YAHSP does.
# WIDTH is best-first width search. It computes FF only when the landmark count falls.
MAIN, LOOKAHEAD, WIDTH = range(3)

# These are the keys by which a list can be ordered. BY_TIME is potential search until a plan is
# known, and weighted A* after that.
BY_FF, BY_LANDMARKS, BY_WIDTH, BY_RARITY, BY_TYPE, BY_TIME = range(6)
# For each lane, its lists' orders and whether they are for preferred operators alone.
_BOTH = False, True
_LISTS = (
    [(order, each) for order in (BY_FF, BY_LANDMARKS, BY_TIME) for each in _BOTH]
    + [(BY_WIDTH, False), (BY_TYPE, False)],
    [(BY_FF, each) for each in _BOTH],
    [(BY_WIDTH, False), (BY_RARITY, False), (BY_FF, True)],
)
# The extra turns that progress earns for each lane's preferred lists. With LAMA's 1,000, the main
# lane's exploring lists would come too late for a search of seconds.
_BOOSTS = 100, 1000, 0
# The run times of greedy search are heavy-tailed. So LOOKAHEAD and WIDTH restart with new random
# tie-breaking after this many visits without progress, and the number grows by half each time. A
# lane's first run takes preferred operators in a fixed order, which treats interchangeable objects
# alike.
_PATIENCE = 200, 20_000

EMPTY = 0  # The place in `pool` of a list without operators.
VISIT = np.dtype(
    [
        ("achieved", "i8"),  # A bit for each of its subgoals that has held since they were chosen.
        ("keys", "i4", (BY_TIME,)),  # For the orders that do not change.
        ("node", "i4"),
        ("depth", "i4"),
        # These are places in `pool`.
        ("preferred", "i4"),  # The next preferred operator.
        ("others", "i4"),  # The next applicable operator, or NONE until the first is wanted.
        ("subgoals", "i4"),  # The nearest literals of the relaxed plan that was last computed.
        ("queued", "u2"),  # A bit for each list of its lane that holds it.
        ("begun", "?"),  # Whether a successor has been generated.
    ],
    align=True,
)
LANE = np.dtype(
    [
        ("first", "i8"),  # Its open lists are those from `first` up to `end`.
        ("end", "i8"),
        ("since", "i8"),  # Its first visit since it restarted. Earlier ones no longer count.
        ("start", "i8"),  # The node from which it last started.
        ("pending", "i8"),  # A node to visit before the lists are asked, or NONE.
        ("lowest", "i8", (2,)),  # The lowest keys BY_FF and BY_LANDMARKS so far.
        ("boost", "i8"),  # See `_BOOSTS`.
        ("restarts", "i8"),
        ("stalled", "i8"),  # The visits since the last progress.
        ("patience", "i8"),  # It restarts when `stalled` exceeds this.
        ("lead", "f8"),  # The share of the plan by which it started ahead of the agent.
        ("arrived", "?"),  # Whether it has generated a goal since it last started.
    ],
    align=True,
)
HEAD = np.dtype(
    [
        ("visits", "i8"),  # The entries in use. Visit 0 is blank, and stands for none.
        ("pooled", "i8"),
        ("at_root", "i8"),  # The main lane's last visit of a root.
        ("epoch", "i8"),  # The tree's epoch when the keys BY_TIME were computed.
        ("pressed", "?"),  # Whether durations matter, for a near deadline or a quicker plan.
        ("stream", "u8"),  # The generator for random ties, which always has the same seed.
    ],
    align=True,
)


class Lanes(NamedTuple):
    head: np.ndarray  # [1] HEAD
    lanes: np.ndarray  # [lanes] LANE
    open_lists: OpenLists  # Their items are visits.
    orders: np.ndarray  # [lists]
    visits: np.ndarray  # [room for visits] VISIT
    reached: np.ndarray  # [room for visits, words] The landmarks that the path to it has reached.
    visit_of: np.ndarray  # [room for states, lanes] The last visit.
    pool: np.ndarray  # [room] Lists of operators or literals, each ended by NONE.


def new_lanes(landmark_words: int) -> Lanes:
    head, lanes = np.zeros(1, HEAD), np.zeros(len(_LISTS), LANE)
    head["visits"] = head["pooled"] = lanes["since"] = 1
    lanes["end"] = np.cumsum([len(each) for each in _LISTS])
    lanes["first"][1:] = lanes["end"][:-1]
    lanes["start"] = lanes["pending"] = NONE
    lanes["lowest"], lanes["boost"] = open_lists.MAX_KEY, _BOOSTS
    lanes["patience"][[LOOKAHEAD, WIDTH]] = _PATIENCE
    orders, preferred = zip(*(each for lists in _LISTS for each in lists), strict=True)
    return Lanes(
        head,
        lanes,
        new_open_lists(list(preferred)),
        np.array(orders),
        np.zeros(1, VISIT),
        np.zeros((1, landmark_words), np.int64),
        np.zeros((1, len(lanes)), np.int32),
        np.full(1, NONE, np.int32),
    )


def with_room(lanes: Lanes, states: int, visits: int, pooled: int) -> Lanes:
    """The same lanes, in arrays that hold at least so many."""
    records = enlarged(lanes.visits, visits)
    return lanes._replace(
        open_lists=open_lists.with_room(lanes.open_lists, len(records)),
        visits=records,
        reached=with_rows(lanes.reached, len(records)),
        visit_of=with_rows(lanes.visit_of, states),
        pool=enlarged(lanes.pool, pooled),
    )


def with_rows(array: np.ndarray, rows: int) -> np.ndarray:
    """As `graph.enlarged`, for an array with two axes."""
    return enlarged(array.reshape(-1), rows * array.shape[1]).reshape(-1, array.shape[1])
