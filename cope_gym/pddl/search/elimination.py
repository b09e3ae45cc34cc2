"""Action elimination (Nakhost and Müller, 2010).

It leaves out one step of the plan, and with it every later step that then no longer applies. If
the rest still reaches a goal, it is the new plan. A pass goes from the goal back to the agent.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import inline, inner
from cope_gym.live.graph import NONE
from cope_gym.live.space import Space
from cope_gym.live.tree import reachable, setting_out
from cope_gym.pddl.search.model import STEP_WORK, Model, add_path
from cope_gym.pddl.search.plan import LONGEST, Plan, new_plan, read_plan
from cope_gym.pddl.states.packed import all_hold, copy_words
from cope_gym.pddl.states.transitions import apply, is_goal

_HEAD = np.dtype(
    [
        ("length", "i8"),  # The number of steps in the plan when this pass began.
        ("tried", "i8"),  # How many of its last steps have been tried. A pass is over at `length`.
        ("kept", "i8"),  # How many of those remain.
        ("fork", "i8"),  # The node of the earliest step that was left out, or NONE.
        ("from_fork", "i8"),  # The steps that remain after that.
        ("span", "f8"),  # The plan's duration when the last pass began.
    ]
)


class Elimination(NamedTuple):
    head: np.ndarray  # [1] _HEAD
    plan: Plan
    kept: np.ndarray  # [LONGEST] The steps that remain, in order, at the end of the array.
    trial: np.ndarray  # [LONGEST] Those of them that apply in the present trial.
    states: np.ndarray  # [2, width] The present state and the next, in turn.


def new_elimination(width: int) -> Elimination:
    head = np.zeros(1, _HEAD)
    head["span"] = np.inf
    kept, trial = np.empty((2, LONGEST), np.int32)
    return Elimination(head, new_plan(), kept, trial, np.zeros((2, width), np.int64))


@inline
def has_work(space: Space, elimination: Elimination) -> bool:
    """Whether a pass is under way, or the plan has changed since the last one began."""
    head = elimination.head[0]
    return head.tried < head.length or head.span != space.tree.labels[space.tree.head[0].goal].span


@inner
def eliminate(space: Space, model: Model, elimination: Elimination) -> int:
    """Begin a pass, or try to leave out one more step. Returns the work."""
    head, plan, kept, tree = elimination.head[0], elimination.plan, elimination.kept, space.tree
    if head.tried == head.length:
        head.length, head.tried, head.kept, head.fork = read_plan(space, plan), 0, 0, NONE
        head.span = tree.labels[tree.head[0].goal].span
        return STEP_WORK * head.length
    node, work = plan.nodes[head.tried + 1], head.kept * (8 + len(model.after) // 4)
    count = _replay(model, elimination, node)
    if count == NONE:
        head.kept += 1
        kept[LONGEST - head.kept] = plan.operators[head.tried]
    else:
        head.kept, head.fork, head.from_fork = count, node, count
        copy_words(elimination.trial[:count], kept[LONGEST - count :])
    head.tried += 1
    # The pass stops at the agent's position, since the agent must still be able to take the
    # shortcut.
    time = setting_out(tree, space.clock[0])
    if not reachable(tree, plan.nodes[min(head.tried + 1, head.length)], time):
        head.length = head.tried
    if head.tried == head.length and head.fork != NONE:
        add_path(space, model, head.fork, kept[LONGEST - head.from_fork :])
        work += STEP_WORK * (head.from_fork + read_plan(space, plan))
    return work


@inline
def _replay(model: Model, elimination: Elimination, node: int) -> int:
    """Apply the kept steps from `node`, skipping those that are not applicable.

    Return the number that were applied if the result is a goal, and else NONE.
    """
    transitions, states, count = model.transitions, elimination.states, 0
    copy_words(model.registry.states[node], states[0])
    for operator in elimination.kept[LONGEST - elimination.head[0].kept :]:
        state, after = states[count & 1], states[~count & 1]
        if all_hold(state, transitions.preconditions, operator) and apply(
            transitions, operator, state, after, 0.0
        ):
            elimination.trial[count] = operator
            count += 1
    return count if is_goal(transitions, states[count & 1]) else NONE
