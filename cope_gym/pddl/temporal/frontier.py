"""What the search knows about its evaluated nodes, and the open lists that order them."""

from typing import NamedTuple

import numpy as np

from cope_gym.live.graph import NONE, enlarged
from cope_gym.pddl.heuristics.landmarks import Landmarks
from cope_gym.pddl.heuristics.novelty import Novelty, new_novelty
from cope_gym.pddl.search import open_lists
from cope_gym.pddl.search.lanes import with_rows
from cope_gym.pddl.search.lookahead import Lookahead, new_lookahead
from cope_gym.pddl.search.open_lists import OpenLists, new_open_lists
from cope_gym.pddl.space import StateSpace
from cope_gym.pddl.states.packed import words_for
from cope_gym.pddl.states.successors import Generator
from cope_gym.pddl.temporal.accesses import MODES
from cope_gym.pddl.temporal.compilation import Compiled
from cope_gym.pddl.temporal.planning_graph import PlanningGraph, new_planning_graph

# The open lists, which take turns. `evaluation` gives their keys.
GREEDY_PREFERRED, GREEDY, TIMED_PREFERRED, TIMED, LANDMARKS_PREFERRED, NOVEL = range(6)
_PREFERRED = [True, False, True, False, True, False]
LISTS = len(_PREFERRED)
# These stand in place of a place in the pool, for a node that has not been evaluated. The second is
# for one that a lookahead has just reached, and that is in no list yet.
UNEVALUATED, UNLISTED = -1, -2

VISIT = np.dtype(
    [
        ("act_by", "f8"),  # From this tick on, waiting for a whole plan risks missing a window.
        ("last_call", "f8"),  # The tick after which even its relaxed plan would miss one.
        ("length", "i4"),  # The number of moves in its relaxed plan.
        ("preferred", "i4"),  # The place in `pool` of its next preferred move.
        ("others", "i4"),  # How many of its applicable moves have been tried after those.
        ("hopeless", "?"),  # Whether its state is a dead end, however early it is reached.
    ],
    align=True,
)
HEAD = np.dtype(
    [
        ("typical", "f8"),  # The mean duration in the first relaxed plan, and at least a tick.
        ("most_nodes", "i8"),
        ("pooled", "i8"),  # The entries of `pool` that are in use.
        # These start anew with each root that is planted.
        ("planted", "i8"),  # That root.
        ("since", "f8"),  # The tick since which the agent has been without a plan.
        ("work", "i8"),  # A count of inner-loop steps, which stands in for processor time.
        ("progress_at", "i8"),  # The work when one of the next two last fell.
        ("lowest", "i8", (2,)),  # The shortest relaxed plan and the lowest landmark count so far.
        ("goal", "i8"),  # The end of the best plan, or NONE.
        ("bound", "f8"),  # A quicker plan must end by this tick.
        ("ahead", "i8"),  # The node that a lookahead has come to, or NONE.
        ("steps", "i8"),  # That lookahead's moves, and how many of them have been taken.
        ("taken", "i8"),
        ("move_weight", "f8"),  # These three are as in `rounds.Round`.
        ("looks_ahead", "?"),
        ("shuffles", "?"),
        ("pressed", "?"),  # Whether a path has been too late. Quicker paths to a state then count.
        ("refuted", "?"),  # Whether the relaxation has no plan from that root.
        # Whether it may split the reserve actions too, and keeps all undominated paths.
        ("thorough", "?"),
    ],
    align=True,
)


class Frontier(NamedTuple):
    head: np.ndarray  # [1] HEAD
    visits: np.ndarray  # [room for nodes] VISIT
    reached: np.ndarray  # [room for nodes, words] The landmarks that its path has reached.
    pool: np.ndarray  # [room] Lists of moves, each ended by NONE.
    lists: OpenLists  # Their items are nodes.
    graph: PlanningGraph
    landmarks: Landmarks
    novelty: Novelty
    generator: Generator
    lookahead: Lookahead
    applicable: np.ndarray  # [moves]
    ranks: np.ndarray  # [moves] The order of the preferred moves that are being sorted.
    rival: np.ndarray  # [resources, MODES] The times of a path that is being compared with.


def new_frontier(compiled: Compiled, states: StateSpace, most_nodes: int) -> Frontier:
    graph, count = new_planning_graph(compiled, states.ff.relaxation), len(compiled.moves.table)
    head, ff = np.zeros(1, HEAD), states.ff
    states.estimate(0)
    rules = ff.supporter[ff.subgoals[: ff.result["subgoals"][0]]]
    moves = np.unique(ff.relaxation.operator[rules[rules != NONE]])
    durations = graph.ff.costs[moves[moves >= 0]]
    head["typical"], head["most_nodes"] = (
        max(durations.sum() / max(len(durations), 1), 1),
        most_nodes,
    )
    return Frontier(
        head,
        np.zeros(0, VISIT),
        np.zeros((0, words_for(len(states.landmarks.literals))), np.int64),
        np.zeros(0, np.int32),
        new_open_lists(_PREFERRED),
        graph,
        states.landmarks,
        new_novelty(compiled.classical, ff.relaxation.needed),
        states.generator,
        new_lookahead(compiled.classical, len(states.packed(0))),
        np.zeros(count, np.int32),
        np.zeros(count),
        np.zeros((len(compiled.limits), MODES)),
    )


def with_room(frontier: Frontier, nodes: int, pooled: int) -> Frontier:
    visits = enlarged(frontier.visits, nodes)
    return frontier._replace(
        visits=visits,
        reached=with_rows(frontier.reached, len(visits)),
        pool=enlarged(frontier.pool, pooled),
        lists=open_lists.with_room(frontier.lists, len(visits)),
    )
