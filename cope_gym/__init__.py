"""Concurrent planning and execution (CoPE): instances, rules, families and environments.

Importing this package registers `CoPE-v0` with Gymnasium, and an id for each main family.
"""

import gymnasium

from cope_gym.checks.errors import CopeError, IllegalActionError
from cope_gym.distribution import NEVER
from cope_gym.envs.layout import HEADER_FIELDS, PROCESS_FIELDS, split_observation
from cope_gym.families.base import SEEDS, Family
from cope_gym.families.lookup import make_family
from cope_gym.files import load, load_folder
from cope_gym.instance import Action, Draw, Instance, Process
from cope_gym.mdp.state import State

__version__ = "0.2.0"

__all__ = [
    "HEADER_FIELDS",
    "NEVER",
    "PROCESS_FIELDS",
    "SEEDS",
    "Action",
    "CopeError",
    "Draw",
    "Family",
    "IllegalActionError",
    "Instance",
    "Process",
    "State",
    "load",
    "load_folder",
    "make_family",
    "split_observation",
]

_IDS: dict[str, dict[str, str]] = {
    "CoPE-v0": {},
    "CoPE-Routes-v0": {"family": "routes"},
    "CoPE-Deadends-v0": {"family": "deadends"},
    "CoPE-Search15-v0": {"family": "search15"},
}

# The environment checks its own calls, so the two wrappers that would do so only cost time.
for _id, _arguments in _IDS.items():
    gymnasium.register(
        _id,
        entry_point="cope_gym.envs.single:CopeEnv",
        vector_entry_point="cope_gym.envs.vector:CopeVectorEnv",
        order_enforce=False,
        disable_env_checker=True,
        kwargs=_arguments,
    )
