"""Concurrent planning and execution (CoPE): instances, rules, families and environments.

Importing this package registers `CoPE-v0` and `CoPE-Ranked-v0` with Gymnasium.
"""

from cope_gym.checks.errors import CopeError, IllegalActionError
from cope_gym.distribution import NEVER
from cope_gym.envs import ids
from cope_gym.families.base import SEEDS, Family
from cope_gym.families.lookup import make_family
from cope_gym.formats.loading import load, load_folder
from cope_gym.instance import Action, Draw, Instance, Process
from cope_gym.mdp.layout import HEADER_FIELDS, PROCESS_FIELDS, split_observation
from cope_gym.mdp.state import State
from cope_gym.ranked.layout import split_ranked

__version__ = "0.3.0"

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
    "split_ranked",
]

ids.register()
