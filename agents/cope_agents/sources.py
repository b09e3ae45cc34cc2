"""A SOURCE: an instance, a file, a folder of files, or a family."""

from collections import Counter
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from cope_gym import CopeError, Family, Instance, make_family, specs, values
from cope_gym.errors import unknown
from cope_gym.families.base import seeds_of
from cope_gym.families.collection import Collection
from cope_gym.families.lookup import BUILT_IN
from cope_gym.files.instances import load_all


class Case(NamedTuple):
    """An instance to be scored."""

    name: str  # the file's stem, or the family and seed
    source: str
    instance: Instance
    seed: int | None = None
    shape: tuple[int, int] | None = None  # the family's spaces


def _is_path(source: Any) -> bool:
    if not isinstance(source, str):
        return isinstance(source, PathLike)
    name = specs.parse(source)[0]
    if name in BUILT_IN:  # A folder named like a family is written ./routes.
        return False
    try:
        if Path(source).exists() or "/" in name or "\\" in name:
            return True
    except OSError:
        return True
    if ":" not in name and not Path(name).suffix:
        raise CopeError(f"no such file or folder, and {unknown('family', name, BUILT_IN)}")
    return ":" not in name


def _files(source: str | PathLike[str]) -> dict[Path, Instance]:
    return load_all(Path(source).expanduser())


def _listed(sources: Any) -> list[Any]:
    many = isinstance(sources, Iterable) and not isinstance(sources, str)
    found = list(sources) if many else [sources]
    if not found:
        raise CopeError("no source was given")
    return found


def _cases(source: Any, count: int, split: str, first: int) -> list[Case]:
    if isinstance(source, Instance):
        return [Case(source.name, "instances", source)]
    if _is_path(source):
        return [Case(file.stem, str(source), found) for file, found in _files(source).items()]
    family = make_family(source)
    label = source if isinstance(source, str) else family.name
    typed = specs.parse(label)[1]
    note = f" ({', '.join(f'{key}={value}' for key, value in typed.items())})" if typed else ""
    if isinstance(family, Collection):
        return [Case(member.name + note, label, member) for member in family.members]
    shape, seeds = (family.max_processes, family.max_actions), seeds_of(split)
    first = values.whole(first, "the instance's number", 0, len(seeds) - 1)
    chosen = seeds[first:][: values.whole(count, "count", 1, 1_000_000)]
    return [
        Case(f"{family.name}-{seed}{note}", label, family(seed), seed, shape) for seed in chosen
    ]


def find_cases(sources: Any, count: int, split: str = "test", first: int = 0) -> list[Case]:
    """Every file's instance, and `count` of each family's. No two get the same name."""
    cases = [case for source in _listed(sources) for case in _cases(source, count, split, first)]
    taken: Counter[str] = Counter()
    for index, case in enumerate(cases):
        name = case.name.encode(errors="replace").decode()
        taken[name] += 1
        unique = name if taken[name] == 1 else f"{name} ({taken[name]})"
        source = case.source.encode(errors="replace").decode()
        cases[index] = case._replace(name=unique, source=source)
    return cases


def training_family(sources: Any) -> Family:
    """A mixture of the families, in which all files and instances together are one part."""
    parts, members = [], []
    for source in _listed(sources):
        if isinstance(source, Instance):
            members.append(source)
        elif _is_path(source):
            members += _files(source).values()
        else:
            parts.append(make_family(source))
    return make_family([*parts, Collection(members)] if members else parts)
