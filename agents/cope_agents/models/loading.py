"""Reading what Stable-Baselines3 saves. These are pickles, so only a path that the user named."""

import io
import json
import pickle
import zipfile
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cope_gym.checks.errors import CopeError, located
from cope_gym.files.reading import read_bytes

_MAX_BYTES = 2**31
_NEEDED = "policy_class", "policy_kwargs", "observation_space", "action_space"
_SEEN = "_last_obs", "_last_original_obs"


class Trained(NamedTuple):
    policy: Any
    observation: np.ndarray | None  # the last that it saw in training
    original: np.ndarray | None  # one from before a VecNormalize, if there was one

    @property
    def was_normalized(self) -> bool:
        if self.observation is None:
            return self.original is not None
        return bool(self.observation.min() < 0 or self.observation.max() > 1)


def load_model(path: str | PathLike[str]) -> Trained:
    """Only the policy is built, so the algorithm need not be known."""
    file = Path(path).expanduser()
    if not file.is_file() and Path(f"{file}.zip").is_file():  # As `model.save` names it.
        file = Path(f"{file}.zip")
    with located(file):
        content = read_bytes(file, _MAX_BYTES)
        unused = dict.fromkeys(_keys(content).difference(_NEEDED, _SEEN))
        if find_spec("stable_baselines3") is None:
            raise CopeError(
                "a saved model needs the rl extra. Install cope-gym[rl]: "
                "in the project's folder, pip install '.[rl]'"
            )
        try:
            return _build(content, unused)
        except Exception as error:
            raise CopeError(
                f"cannot load the model ({type(error).__name__}: {error}); it needs the libraries "
                "and modules that it was saved with"
            ) from error


def _keys(content: bytes) -> set[str]:
    """Looked at before anything is unpickled."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            archive.getinfo("policy.pth")
            keys = set(json.loads(archive.read("data")))
    except Exception:
        keys = set()
    if not keys.issuperset(_NEEDED):
        raise CopeError(
            "this is no Stable-Baselines3 model; pass the zip that model.save wrote, or "
            "ppo:path=... for a policy from cope train"
        )
    return keys


def _build(content: bytes, unused: dict[str, None]) -> Trained:
    import torch
    from stable_baselines3.common.save_util import load_from_zip_file

    data: Any
    data, arrays, _ = load_from_zip_file(io.BytesIO(content), custom_objects=unused, device="cpu")
    policy_class, options, *spaces = (data[key] for key in _NEEDED)
    with torch.random.fork_rng(devices=[]):
        policy = policy_class(*spaces, lambda _: 0.0, **options)
    policy.load_state_dict(arrays["policy"])
    policy.optimizer = None
    return Trained(policy, *(data.get(key) for key in _SEEN))


def load_normalizer(path: str | PathLike[str]) -> Any:
    file = Path(path).expanduser()
    with located(file):
        content = read_bytes(file, _MAX_BYTES)
        try:
            if content.startswith(pickle.PROTO) and b"VecNormalize" in content:
                return pickle.loads(content)
            cause = ""
        except Exception as error:
            cause = f" ({type(error).__name__}: {error})"
        raise CopeError(f"cannot be read{cause}; pass the file that VecNormalize.save wrote")
