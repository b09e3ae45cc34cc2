"""Noticing a learner that ignores the mask, which would otherwise learn nothing in silence."""

import warnings

STEPS = 3000
_ROUNDS = 20  # A few steps of a wide vector are still a short rollout.
_SHARE = 0.2


class MaskWatch:
    """Looks at one stretch of steps after another, and warns at most once."""

    def __init__(self, environments: int) -> None:
        self._length, self._environments = max(STEPS // environments, _ROUNDS), environments
        self._left, self._illegal = self._length, 0

    def note(self, illegal: int) -> None:
        """After each step of all the environments: in how many the action was illegal."""
        self._illegal += illegal
        self._left -= 1
        if self._left:
            return
        if self._illegal < _SHARE * self._length * self._environments:
            self._left, self._illegal = self._length, 0
            return
        # Without figures, so that Python shows it once for all of a process's environments.
        warnings.warn(
            "many of the last few thousand actions in CoPE-v0 were illegal, and each only wasted "
            "a unit of time. A learner that ignores the mask learns little here. Either use masks "
            '(info["action_mask"], or MaskablePPO from sb3-contrib), or train on '
            'gym.make("CoPE-Ranked-v0"), where every action is legal',
            stacklevel=3,
        )
