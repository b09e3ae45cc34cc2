"""The names of the built-in problems, and kernels that dispatch to a problem by its index."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from cope_gym.kernel.compiler.jit import inner

TRAINING = (
    *("maze", "doors", "racetrack", "boxes", "pegs", "tiles", "pancakes", "workshop", "courier"),
    *("colours", "lights", "tree", "facts"),
)
# These only add variety, since an agent that repeats one action already does well on them.
EXTRA = ("shuffles", "roads", "errands")
UNSEEN = ("trains", "hanoi", "rover")  # Nothing in this project is trained or tuned on these.
PROBLEMS = (*TRAINING, *EXTRA, *UNSEEN)
MODULES = [import_module(f"cope_gym.live.problems.{name}") for name in PROBLEMS]


def _named(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    """Compile a closure under a name of its own.

    Numba links functions by their name and a counter. So closures of the same name, cached by
    different processes, could be taken for one another.
    """
    function.__qualname__ = name
    return inner(function)


def _by_kind(member: str, kind: int = 0) -> Callable[..., Any]:
    """Return a kernel `(chosen, memory, *arguments)` that calls `member` of problem `chosen`.

    The kernel is a chain of tests, which covers the problems from index `kind` on. `memory` holds
    the bytes of the chosen problem's `WORLD` record.
    """
    module = MODULES[kind]
    function, world, size = getattr(module, member), module.WORLD, module.WORLD.itemsize

    def this(chosen: int, memory: np.ndarray, *arguments: Any) -> Any:
        return function(memory[:size].view(world)[0], *arguments)

    own = _named(this, f"{member}_of_{PROBLEMS[kind]}")
    if module is MODULES[-1]:
        return own
    later = _by_kind(member, kind + 1)

    def any_from_here(chosen: int, memory: np.ndarray, *arguments: Any) -> Any:
        return (
            own(chosen, memory, *arguments) if chosen == kind else later(chosen, memory, *arguments)
        )

    return _named(any_from_here, f"{member}_from_{PROBLEMS[kind]}")


deal, steps, estimate = map(_by_kind, ("deal", "steps", "estimate"))
