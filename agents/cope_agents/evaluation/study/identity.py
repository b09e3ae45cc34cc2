"""Telling whether a user's agent is the one that was scored before.

The digest covers what the agent holds and, if any of that is the user's own code, all of the user's
source files. Code from installed libraries counts by name. Pickles would not do: they differ
between equal objects. Whatever this misses is left to the row that `reuse.py` has played again.
"""

import hashlib
import io
import random
import secrets
import sys
import threading
from collections.abc import Iterator
from copyreg import dispatch_table
from functools import cached_property
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np
from gymnasium import Space

from cope_agents.adapters.registry import MADE_FROM, unwrapped
from cope_agents.agent.base import Agent
from cope_agents.evaluation.study.agents import Labelled, policy_of
from cope_agents.evaluation.study.user_files import OURS, digest_sources, in_library
from cope_gym.checks import specs

_PLAIN = type(None), bool, int, float, complex, str, bytes, type(...), type(NotImplemented)
_WITHOUT_EFFECT = io.IOBase, type(threading.Lock()), type(threading.RLock())
_GENERATORS = random.Random, np.random.Generator, np.random.RandomState
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__slotnames__", "__annotations__"),
    *("__firstlineno__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
}

# Playing may change an agent, as by filling a cache. It is still the agent that it was.
_BEFORE_PLAYING: dict[str, str] = {}


def identify(agent: Labelled) -> str:
    """Equal for equal agents. For one that cannot be read, it is never the same twice."""
    if agent.built_in:
        return agent.given
    digest = _digest(agent)
    return _BEFORE_PLAYING.get(digest, digest)


def note_played(agent: Labelled, identity: str) -> None:
    if not agent.built_in:
        _BEFORE_PLAYING[_digest(agent)] = identity


def _digest(agent: Labelled) -> str:
    named, inner = isinstance(agent.given, str), unwrapped(agent.agent)
    # A name holds any seed among its options, so the generators that it makes need not match.
    reader = _Reader(type(inner).__module__, generators=not named)
    try:
        reader.add((agent.given if named else None, inner))
        if named and ":" in (factory := specs.parse(agent.given)[0]):
            reader.modules.add(factory.partition(":")[0].removesuffix(".py"))
        if reader.modules:
            reader.add(digest_sources(reader.modules))
    except Exception:
        return secrets.token_hex(8)
    return reader.hash.hexdigest()[:16]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


class _Reader:
    def __init__(self, home: str, generators: bool) -> None:
        self.hash = hashlib.sha256()
        self.modules: set[str] = set()  # the user's own, whose code was met
        self._home, self._generators = home, generators
        self._seen: dict[Any, tuple[int, Any]] = {}  # Holds on to each, or its id may come again.

    def add(self, value: Any) -> None:
        if type(value) in _PLAIN:
            self.hash.update(f"{value!r};".encode())
        elif type(value) is tuple:
            self.hash.update(b"(%d;" % len(value))
            for part in value:
                self.add(part)
        elif self._is_new(id(value), value):
            self.add(self._parts(value))

    def _is_new(self, key: Any, value: Any) -> bool:
        if key in self._seen:
            self.add(("again", self._seen[key][0]))
            return False
        self._seen[key] = len(self._seen), value
        return True

    def _is_users(self, name: str | None) -> bool:
        if not name or name.partition(".")[0] in OURS:
            return False
        module = sys.modules.get(name)
        file = getattr(module, "__file__", None)
        if file is None:  # A notebook's, or compiled into Python.
            return name not in sys.builtin_module_names
        return name == self._home or not in_library(file)

    def _parts(self, value: Any) -> tuple[Any, ...]:
        if isinstance(value, type | FunctionType | CodeType | ModuleType):
            return self._code(value)
        if isinstance(value, _WITHOUT_EFFECT):
            return ()
        if isinstance(value, _GENERATORS) and not self._generators:
            return ()
        if isinstance(value, Space):  # Without its generator.
            return (repr(value),)
        if isinstance(value, Agent) and value.built_in and hasattr(value, "held"):
            return type(value), value.held()
        if isinstance(value, Agent) and (MADE_FROM in vars(value) or policy_of(value)):
            return (
                type(value),
                vars(value).get(MADE_FROM),
                policy_of(value),
                value.decisions,
                value.deterministic,
            )
        if type(value) is list:
            return "list", *value
        if type(value) in (dict, MappingProxyType):
            return "dict", *value.items()
        if type(value) in (set, frozenset):
            return "set", *sorted(value, key=repr)
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor):
            return (value.detach().cpu().double().numpy(),)
        if isinstance(value, staticmethod | classmethod) or "__wrapped__" in dir(value):
            return (value.__wrapped__,)
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, cached_property):
            return (value.func,)
        return self._reduced(value)

    def _reduced(self, value: Any) -> tuple[Any, ...]:
        """What a pickle would hold."""
        special = dispatch_table.get(type(value))
        parts = special(value) if special else value.__reduce_ex__(4)
        if isinstance(parts, str):
            return (parts,)
        # A bound method is pickled by name, and its code is reached through its object's class.
        return tuple(tuple(part) if isinstance(part, Iterator) else part for part in parts)

    def _code(self, value: type | FunctionType | CodeType | ModuleType) -> tuple[Any, ...]:
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_exceptiontable
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if not self._is_users(module):
            return (module,) if isinstance(value, ModuleType) else (module, value.__qualname__)
        self.modules.add(module)
        # The files do not show a notebook's code, nor a setting that was assigned while running.
        if isinstance(value, ModuleType):
            return tuple((k, v) for k, v in vars(value).items() if not k.startswith("__"))
        if isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if k not in _BOOKKEEPING}
            return value.__bases__, *sorted(members.items())
        cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
        shared = {name: value.__globals__.get(name) for name in _names(value.__code__)}
        return value.__code__, value.__defaults__, value.__kwdefaults__, cells, shared
