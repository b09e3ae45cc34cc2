"""Names with options, such as `mcts:rollouts=500`, and users' own `module:name` objects."""

import importlib
import inspect
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from cope_gym.checks.errors import CopeError, quote, unknown, unknown_option

T = TypeVar("T")

_BEFORE_OPTION = re.compile(r"[:,](?=\s*\w+\s*=)")
_WORDS = {"true": True, "false": False, "none": None}


def parse(spec: str) -> tuple[str, dict[str, Any]]:
    """Split `name:key=value:key=value` (or with commas) into the name and its options."""
    name, *pairs = _BEFORE_OPTION.split(spec)
    options: dict[str, Any] = {}
    for pair in pairs:
        key, text = (part.strip() for part in pair.split("=", 1))
        if key in options:
            raise CopeError(f"option {quote(key)} is given twice in {quote(spec)}")
        options[key] = text if key == "path" else _value(text)
    return name.strip(), options


def _value(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)


def option_names(factory: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(factory).parameters)


def build(factory: Callable[..., T], options: Mapping[str, Any]) -> T:
    """Call `factory`, but name an unknown option and those that exist."""
    parameters = inspect.signature(factory).parameters
    if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        for key in options:
            if key not in parameters:
                raise unknown_option(key, parameters)
    return factory(**options)


def import_object(name: str) -> Any:
    """Import `module:attribute`, from the installed packages or the working directory."""
    module_name, _, attribute = name.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = importlib.import_module(module_name.removesuffix(".py"))
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise CopeError(f"cannot import {quote(module_name)}: {cause}") from error
    if not hasattr(module, attribute):
        public = [key for key in vars(module) if not key.startswith("_")]
        raise unknown(f"name in module {module_name}:", attribute, public)
    return getattr(module, attribute)
