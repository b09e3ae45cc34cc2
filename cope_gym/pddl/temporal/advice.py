"""When the default agent acts on a temporal task. The manual gives the reasons."""

from cope_gym.live.graph import NONE
from cope_gym.live.space import Space
from cope_gym.pddl.temporal.expansion import first_open
from cope_gym.pddl.temporal.frontier import GREEDY_PREFERRED, TIMED, TIMED_PREFERRED, Frontier
from cope_gym.pddl.temporal.paths import Paths

# The length of a turn, in typical actions, while the agent is at leisure and while it is not.
_LONG_TURN, _SHORT_TURN = 1 / 2, 1 / 32


def advise(space: Space, paths: Paths, frontier: Frontier) -> tuple[int, bool]:
    """The node to head for, and whether to start the moves towards it that are due.

    Without a whole plan the agent waits as long as it dares. Then it takes the moves on which the
    greedy and the timed order agree, and at the last call those of the timed order.
    """
    space.turn["length"], root = _LONG_TURN, space.tree.head["root"].item()
    if (goal := frontier.head["goal"].item()) != NONE:
        return goal, True
    greedy, timed, fallback = (
        max(first_open.unchecked(space, paths, frontier, index), root)
        for index in (GREEDY_PREFERRED, TIMED_PREFERRED, TIMED)
    )
    leader = next((node for node in (timed, greedy, fallback) if node != root), root)
    act_by, last_call = calls_to_act(space, paths, frontier, leader)
    now = max(space.clock["now"].item(), paths.head["now"].item())
    if now < act_by:
        return leader, False
    space.turn["length"] = _SHORT_TURN
    if now >= last_call:
        return leader, True
    while greedy != timed:  # This finds their last common node.
        greedy, timed = min(greedy, timed), paths.nodes["parent"].item(max(greedy, timed))
    return (leader, False) if timed == root else (timed, True)


def calls_to_act(space: Space, paths: Paths, frontier: Frontier, node: int) -> tuple[float, float]:
    """When to decide, so as to set out towards a node by its `act_by` and by its `last_call`."""
    clock, visit, tick = space.clock[0], frontier.visits[node], paths.head["tick"].item()
    ahead = 2 * clock["pace"] + clock["margin"] + tick
    return float(visit["act_by"] * tick - ahead), float(visit["last_call"] * tick - ahead)
