"""The built-in problems by name, and kernels that call any of them by its number."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from cope_gym.kernel.compiler.jit import inner

TRAINING = (
    *("maze", "doors", "racetrack", "boxes", "pegs", "tiles", "pancakes", "workshop", "courier"),
    *("colours", "lights", "tree", "facts"),
)
EXTRA = ("shuffles", "roads", "errands")  # For variety. One constant action is too good at these.
UNSEEN = ("trains", "hanoi", "rover")  # Nothing in this project is trained or tuned on these.
PROBLEMS = (*TRAINING, *EXTRA, *UNSEEN)
MODULES = [import_module(f"cope_gym.live.problems.{name}") for name in PROBLEMS]


def _named(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    """Numba links by name and a count. Kernels that two processes cached would mix up namesakes."""
    function.__qualname__ = name
    return inner(function)


def _by_kind(member: str, kind: int = 0) -> Callable[..., Any]:
    """A kernel `(kind, memory, *arguments)` that calls that problem's function."""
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
