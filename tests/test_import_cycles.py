"""No module imports itself by way of others, not even inside a function."""

from graphlib import CycleError, TopologicalSorter

import pytest

from cope_gym.files.atomic import write_atomically
from helpers import ROOT
from test_layers import AGENTS, GYM, imported


def cycle_in(*folders):
    """The modules of one cycle, or None. Each folder is a package, or a folder of scripts."""
    files = {}
    for folder in folders:
        top = folder.parent if (folder / "__init__.py").exists() else folder
        for file in folder.rglob("*.py"):
            parts = file.relative_to(top).with_suffix("").parts
            files[".".join(parts).removesuffix(".__init__")] = file, parts[:-1]

    def module_of(name):
        return name if name in files else name.rpartition(".")[0]

    graph = {name: {*map(module_of, imported(*found))} for name, found in files.items()}
    # Many modules take a public name from the top of their package, which loads it on first use.
    graph |= {folder.name: set() for folder in folders}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return sorted(set(error.args[1]))
    return None


def test_the_source_has_no_cycle_of_imports():
    assert cycle_in(GYM, AGENTS, ROOT / "scripts") is None


@pytest.mark.parametrize(
    "back", ["import own.first", "from own import first", "def f():\n from .first import x"]
)
def test_a_cycle_is_found_in_every_form(tmp_path, back):
    texts = {"__init__": "", "first": "from own.second import y", "second": back}
    for name, text in texts.items():
        write_atomically(tmp_path / "own" / f"{name}.py", text)
    assert cycle_in(tmp_path / "own") == ["own.first", "own.second"]
