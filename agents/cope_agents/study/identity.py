"""Telling whether a user's agent is the one that was scored before.

The digest covers what the agent holds, and the code of the user's own that it can reach. Code from
installed libraries counts by name. Pickles would not do: they leave out code, and they differ
between equal objects.
"""

import dis
import hashlib
import io
import random
import secrets
import site
import sys
import sysconfig
import threading
from collections.abc import Iterator
from copyreg import dispatch_table
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from cope_agents.agent.base import Agent
from cope_agents.registry import MADE_FROM, unwrapped
from cope_agents.study.agents import Labelled, policy_of

_LIBRARIES = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
_OURS = "cope_gym", "cope_agents"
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
    except Exception:
        return secrets.token_hex(8)
    return reader.hash.hexdigest()[:16]


def _within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _within(constant)


def _in_library(file: str) -> bool:
    return any(Path(file).is_relative_to(folder) for folder in _LIBRARIES)


def _imported_late(code: CodeType) -> Iterator[bytes]:
    """The source of the user's modules that a function imports when it runs."""
    steps = (step for part in _within(code) for step in dis.get_instructions(part))
    for name in (step.argval for step in steps if step.opname == "IMPORT_NAME"):
        top = name.partition(".")[0]
        spec = find_spec(top) if top and top not in _OURS else None
        if spec and spec.origin and spec.has_location and not _in_library(spec.origin):
            folders = spec.submodule_search_locations or []
            files = [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))]
            yield from (file.read_bytes() for file in files or [Path(spec.origin)])


class _Reader:
    def __init__(self, home: str, generators: bool) -> None:
        self.hash = hashlib.sha256()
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
        if not name or name.partition(".")[0] in _OURS:
            return False
        module = sys.modules.get(name)
        file = getattr(module, "__file__", None)
        if file is None:  # A notebook's, or compiled into Python.
            return name not in sys.builtin_module_names
        return name == self._home or not _in_library(file)

    def _parts(self, value: Any) -> tuple[Any, ...]:
        if isinstance(value, type | FunctionType | CodeType | ModuleType):
            return self._code(value)
        if isinstance(value, _WITHOUT_EFFECT):
            return ()
        if isinstance(value, _GENERATORS) and not self._generators:
            return ()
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
        if isinstance(value, ModuleType):
            return (value.__name__,)
        if not self._is_users(value.__module__):
            return value.__module__, value.__qualname__
        if isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if k not in _BOOKKEEPING}
            return value.__bases__, *sorted(members.items())
        cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
        names = tuple(name for part in _within(value.__code__) for name in part.co_names)
        reached = *self._reached(value.__globals__, names, set()), *_imported_late(value.__code__)
        return value.__code__, value.__defaults__, value.__kwdefaults__, cells, reached

    def _reached(
        self, space: dict[str, Any], names: tuple[str, ...], met: set[str]
    ) -> Iterator[Any]:
        """What these names can stand for, here and in the user's modules that they lead to."""
        for name in filter(space.__contains__, dict.fromkeys(names)):
            yield name, (found := space[name])
            if isinstance(found, ModuleType) and name not in met and self._is_users(found.__name__):
                met.add(name)
                yield from self._reached(vars(found), names, met)
