"""Training with Stable-Baselines3. Everything here needs the `rl` extra."""

from importlib.util import find_spec

from cope_gym import CopeError

for _module in ("torch", "stable_baselines3", "sb3_contrib"):
    if find_spec(_module) is None:
        raise CopeError(
            f"training needs the rl extra, and {_module} is missing. Install cope-gym[rl]: "
            "in the project's folder, pip install '.[rl]'"
        )
