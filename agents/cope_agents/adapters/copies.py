"""Private copies of users' environments and models, so that scoring disturbs neither.

A copy shares classes, families and instances with its original, and whatever cannot be pickled.
It writes to none of the original's files, and has no worker processes.
"""

import csv
import inspect
import io
import pickle
import queue
import sys
import threading
from collections.abc import Callable
from functools import partial
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import gymnasium
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv

from cope_gym import CopeError, Family, Instance
from cope_gym.envs.batch import Batch
from cope_gym.envs.viewer import Viewer
from cope_gym.envs.views import View

_OUTLETS = io.IOBase, type(csv.writer(io.StringIO())), threading.Thread, queue.Queue
_LOCKS: dict[type, Any] = {type(make()): make for make in (threading.Lock, threading.RLock)}
_ERRAND = "_cope_errand"


def sb3_class(module: str, name: str) -> Any:
    """For `isinstance`, without importing torch: what is not imported has no instances."""
    return getattr(sys.modules.get(f"stable_baselines3.common.{module}"), name, ())


def is_environment(thing: Any) -> bool:
    return isinstance(thing, (gymnasium.Env, VectorEnv, sb3_class("vec_env", "VecEnv")))


class Core(NamedTuple):
    """What is kept of a `Batch`, which lies under every environment's wrappers."""

    kind: type[Batch]
    size: int
    view: View
    family: Family
    draws: str
    reward: str
    split: str

    def batch(self) -> Batch:
        own: dict[str, Any] = {"family": self.family, "draws": self.draws, "reward": self.reward}
        return self.kind(self.size, split=self.split, **own, **self.view.options())

    def for_scoring(self, family: Family) -> Batch:
        """In the paper's MDP, and without the warning about illegal actions."""
        made = self._replace(family=family, draws="model", reward="sampled", split="train").batch()
        made.watch = None
        return made


class Snapshot:
    """An object as it is now. `swap` may give each of its parts a stand-in, which copies share."""

    def __init__(self, original: Any, swap: Callable[[Any], Any] = lambda part: part) -> None:
        stream = io.BytesIO()
        writer = _Writer(stream, swap)
        writer.dump(original)
        self.data, self.shared, self.code = stream.getvalue(), writer.shared, writer.code
        self.cores = [part for part in self.shared if isinstance(part, Core)]

    def restore(self, batch_for: Callable[[Core], Batch] = Core.batch) -> tuple[Any, list[Any]]:
        """A copy, and all of its parts."""
        shared = [batch_for(part) if isinstance(part, Core) else part for part in self.shared]
        reader = _Reader(io.BytesIO(self.data))
        reader.shared = shared
        return reader.load(), [*reader.memo.copy().values()]


class _Writer(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO, swap: Callable[[Any], Any]) -> None:
        super().__init__(stream, protocol=4)
        self.shared: list[Any] = []
        self.code: list[Any] = []  # the functions and modules that are kept only by name
        self._swap = swap

    def reducer_override(self, part: Any) -> Any:
        if part is _shared:
            return NotImplemented
        if isinstance(part, FunctionType | ModuleType):  # A closure may hold the environment.
            if (whole := super().reducer_override(part)) is NotImplemented:
                self.code.append(part)
            return whole
        if isinstance(part, type | Family | Instance):
            return self._share(part)
        if (other := self._swap(part)) is not part:
            return self._share(other)
        if (other := _stand_in(part)) is not part:
            return self._share(other) if isinstance(other, Core) else (_same, (other,))
        if is_environment(part):
            # By its attributes: VecNormalize's own pickle leaves out the environment.
            state = {k: None if k == "class_attributes" else v for k, v in vars(part).items()}
            return _empty, (type(part),), state, None, None, _fill
        if type(part) in _LOCKS:
            return _LOCKS[type(part)], ()
        if type(part) in self.dispatch_table:
            return NotImplemented
        try:
            return part.__reduce_ex__(4)
        except Exception:
            return self._share(part)

    def _share(self, part: Any) -> Any:
        self.shared.append(part)
        return _shared, (len(self.shared) - 1,)


class _Reader(pickle.Unpickler):
    shared: list[Any]

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _shared.__name__):
            return self.shared.__getitem__
        return super().find_class(module, name)


def _shared(index: int) -> Any:
    raise pickle.UnpicklingError("only Snapshot.restore can read this")


def _same(part: Any) -> Any:
    return part


def _empty(kind: Any) -> Any:
    return kind.__new__(kind)


def _fill(env: Any, state: dict[str, Any]) -> None:
    vars(env).update(state)
    if "class_attributes" in state:  # A VecEnvWrapper's, which no pickle can hold.
        env.class_attributes = dict(inspect.getmembers(type(env)))


class _Sink:
    """Takes the place of a file or a logger's queue."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return lambda *_, **__: None


def _stand_in(part: Any) -> Any:
    if isinstance(part, Batch):
        own = part.family, part.draws, part.reward, part.split(0)
        return Core(type(part), part.size, part.view, *own)
    if isinstance(part, _OUTLETS) or hasattr(type(part), "add_scalar"):  # TensorBoard's writer.
        return _Sink()
    if isinstance(part, Viewer) and part.mode == "human":
        return None
    compiled: Any = getattr(sys.modules.get("torch._dynamo"), "OptimizedModule", ())
    if isinstance(part, compiled):
        return next(part.children())  # What torch.compile was given.
    if type(part) is sb3_class("vec_env", "SubprocVecEnv"):
        return sb3_class("vec_env", "DummyVecEnv")(_members(part, part.env_method))
    if type(part) is AsyncVectorEnv:
        mode = part.metadata["autoreset_mode"]
        return SyncVectorEnv(_members(part, part.call), autoreset_mode=mode)
    return part


def _members(vector: Any, call: Callable[[str], Any]) -> list[Any]:
    """Functions that return copies of the environments in a vector's worker processes."""
    if vector.closed:
        raise CopeError("its worker processes were closed")
    vector.set_attr(_ERRAND, _send_home)
    members = []
    for answer in call(_ERRAND):
        if isinstance(answer, str):
            raise CopeError(answer)
        env, _ = _FromWorker(io.BytesIO(answer)).load().restore()
        env.metadata = dict(env.metadata)  # A SyncVectorEnv writes to it.
        members.append(partial(_same, env))
    return members


class _FromWorker(pickle.Unpickler):
    """cloudpickle would give the user's classes the worker's methods, and with them its globals."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name != "_class_setstate":
            return found
        return lambda kind, state: any(map(callable, vars(kind).values())) or found(kind, state)


def _send_home() -> bytes | str:
    """Run in a worker, which ends at any exception, and at any answer that it cannot pickle.

    Workers hand out attributes but not the wrapped environment, so that is found in the caller.
    """
    try:
        held = [v for v in sys._getframe(1).f_locals.values() if isinstance(v, gymnasium.Env)]
        layer: Any = held[0]
        while layer is not None:
            vars(layer).pop(_ERRAND, None)
            layer = vars(layer).get("env")
        return cloudpickle.dumps(Snapshot(held[0]))
    except Exception as error:
        return f"its workers cannot send it ({type(error).__name__}: {error})"
