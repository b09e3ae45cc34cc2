"""The successor generator, which finds the applicable operators of a state.

Each operator watches one fact that it needs, and is tested only in states in which that holds.
"""

from typing import NamedTuple

import numpy as np

from cope_gym.kernel.compiler.jit import inline, inner
from cope_gym.pddl.arrays import grouped, pairs_of, unsigned
from cope_gym.pddl.states.packed import all_hold, lowest_bit, words_for
from cope_gym.pddl.task import Rows, Task


class Generator(NamedTuple):
    words: int  # The number of a state's words that hold facts.
    # [facts + 1] The operators that watch each fact. The last row has those that need none.
    watchers: Rows
    conditions: Rows  # [watchers] Their preconditions, in the order in which they are read.


def new_generator(task: Task) -> Generator:
    """Build the generator. The operators that end durative actions are left out."""
    count = len(task.costs)
    operators, literals = pairs_of(task.preconditions, np.arange(count))
    needed = literals & 1 == 0
    operators, facts = operators[needed], literals[needed] >> 1
    # Each operator watches the precondition that seems least likely to hold. That favours stored
    # facts which are false initially, and which few operators need.
    commonness = np.bincount(facts, minlength=task.facts)
    commonness[task.initial] *= 2
    commonness[task.stored :] += count
    watched = np.full(count, 2**62 | task.facts)
    np.minimum.at(watched, operators, commonness[facts] << 32 | facts)
    watchers = grouped(watched.astype(np.int32), np.arange(count), task.facts + 1)
    conditions = grouped(*pairs_of(task.preconditions, watchers.items), count)
    return Generator(words_for(task.facts), unsigned(watchers), unsigned(conditions))


@inline
def _test(generator: Generator, row: int, state: np.ndarray, found: np.ndarray, count: int) -> int:
    """Append the applicable watchers in `row` to `found`, and return the new count."""
    for place in range(generator.watchers.start[row], generator.watchers.start[row + 1]):
        if all_hold(state, generator.conditions, place):
            found[count] = generator.watchers.items[place]
            count += 1
    return count


@inner
def applicable(generator: Generator, state: np.ndarray, found: np.ndarray) -> tuple[int, int]:
    """Write the operators whose preconditions hold into `found`, which has room for all.

    Returns their number, and the number of operators that were tested.
    """
    start = generator.watchers.start
    count, tested = _test(generator, len(start) - 2, state, found, 0), start[-1] - start[-2] + 0.0
    for word in range(generator.words):
        bits = state[word]
        while bits:
            fact = 64 * word + lowest_bit(bits)
            count = _test(generator, fact, state, found, count)
            tested += 1.0 + start[fact + 1] - start[fact]
            bits &= bits - 1
    return count, int(tested)


@inner
def sort_operators(operators: np.ndarray) -> None:
    """Sort operators in place by Shell sort. Their numbers are in order of name."""
    gap = len(operators)
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for end in range(gap, len(operators)):
            operator, place = operators[end], end
            while place >= gap and operators[place - gap] > operator:
                operators[place] = operators[place - gap]
                place -= gap
            operators[place] = operator
