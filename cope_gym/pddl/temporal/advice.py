"""When the default agent acts on a temporal task. The manual gives the reasons."""

from cope_gym.live.graph import NONE
from cope_gym.live.space import Space
from cope_gym.pddl.temporal.expansion import first_open
from cope_gym.pddl.temporal.frontier import GREEDY_PREFERRED, TIMED, TIMED_PREFERRED, Frontier
from cope_gym.pddl.temporal.paths import Paths

# A turn lasts this many typical actions: long until `act_by`, and short after it.
_LONG_TURN, _SHORT_TURN = 1 / 2, 1 / 32


def advise(space: Space, paths: Paths, frontier: Frontier) -> tuple[int, bool]:
    """Return the node to head for, and whether to start the moves towards it that are due.

    Without a whole plan, the agent waits until the node's `act_by` (see `frontier.VISIT`). It then
    takes the moves that the best paths of the greedy and the timed list share. From `last_call` on,
    it follows the timed list's best path.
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
    """Return a node's `act_by` and `last_call` as clock times, less the time to decide."""
    clock, visit, tick = space.clock[0], frontier.visits[node], paths.head["tick"].item()
    ahead = 2 * clock["pace"] + clock["margin"] + tick
    return float(visit["act_by"] * tick - ahead), float(visit["last_call"] * tick - ahead)
