"""When and from where the lanes other than the main one begin again.

Once there is a plan, they seek a quicker one from scratch (Richter, Thayer and Ruml, 2010).
"""

from cope_gym.kernel.compiler.jit import inline, inner
from cope_gym.live.space import Space
from cope_gym.live.tree import reachable, setting_out
from cope_gym.pddl.search.frontier import is_exhausted, restart
from cope_gym.pddl.search.lanes import Lanes
from cope_gym.pddl.search.model import STEP_WORK
from cope_gym.pddl.search.plan import Plan, read_plan

_LEAST_LEAD, _MOST_LEAD = 1 / 16, 1 / 2  # As shares of the plan.


@inline
def is_stalled(lanes: Lanes, lane: int) -> bool:
    return 0 < lanes.lanes[lane].patience < lanes.lanes[lane].stalled


@inline
def restart_at_root(space: Space, lanes: Lanes, lane: int) -> None:
    """Restart a lane that has stalled, or that the agent has left without nodes."""
    own, root = lanes.lanes[lane], space.tree.head[0].root
    if is_stalled(lanes, lane):
        own.patience += own.patience // 2
        restart(lanes, lane, root)
    elif is_exhausted(lanes, lane) and own.start != root:
        restart(lanes, lane, root)


@inline
def is_finished(space: Space, lanes: Lanes, lane: int) -> bool:
    """Whether a lane should restart, now that a plan is known.

    It should if it has found a plan, stalled or run out of nodes, if it has not yet started from
    the plan, or if the agent has passed its start.
    """
    own, tree = lanes.lanes[lane], space.tree
    if own.arrived or own.lead == 0 or is_exhausted(lanes, lane) or is_stalled(lanes, lane):
        return True
    return not reachable(tree, own.start, setting_out(tree, space.clock[0]))


@inner
def restart_ahead(space: Space, lanes: Lanes, plan: Plan, lane: int) -> int:
    """Restart from a node of the plan that the agent has yet to reach. Returns the work.

    After a failure the next start is further on, which gives the search more time and less to do.
    """
    own, length = lanes.lanes[lane], read_plan(space, plan)
    if not (own.arrived and own.lead):
        own.lead = 2 * own.lead if 0 < own.lead < _MOST_LEAD else _LEAST_LEAD
    restart(lanes, lane, plan.nodes[length - int(own.lead * length)])
    return STEP_WORK * (length + 1)
