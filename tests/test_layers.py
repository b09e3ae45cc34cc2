"""Imports point one way. docs/architecture.md shows these layers."""

import ast
import shutil

import pytest

from helpers import ROOT

GYM, AGENTS = ROOT / "cope_gym", ROOT / "agents" / "cope_agents"
LAYERS = {
    "cope_gym": """checks files distribution instance formats kernel ranked mdp families pictures
        envs""",
    "cope_agents": """agent baselines adapters teaching registry evaluation portfolio training sb3
        cli __main__""",
}


def imported(file, package):
    """Every dotted name that a file imports, in either form, with relative ones resolved."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            for alias in node.names:
                yield ".".join(filter(None, [*base, node.module, alias.name]))


def upward_imports(folder):
    order, upward = LAYERS[folder.name].split(), set()
    for file in set(folder.rglob("*.py")) - {folder / "__init__.py"}:
        parts = file.relative_to(folder.parent).parts
        own = parts[1].removesuffix(".py")
        for name in imported(file, parts[:-1]):
            package, layer, *_ = [*name.split("."), None]
            if package == folder.name:
                if layer not in order or order.index(layer) > order.index(own):
                    upward.add((own, layer))
            elif folder.name == "cope_gym" and package in ("cope_agents", "torch"):
                upward.add((own, package))
    return upward


def test_no_module_imports_a_later_layer():
    assert upward_imports(GYM) == set()
    assert upward_imports(AGENTS) == set()


def test_only_the_table_of_formats_knows_of_the_first_network():
    knowing = {
        file.relative_to(AGENTS).as_posix()
        for file in set(AGENTS.rglob("*.py")) - set(AGENTS.glob("baselines/ppo/v1/*"))
        for name in imported(file, file.relative_to(AGENTS.parent).parts[:-1])
        if name.startswith("cope_agents.baselines.ppo.v1")
    }
    assert knowing == {"baselines/ppo/weights.py"}


@pytest.mark.parametrize(
    ("line", "layer"),
    [
        ("import cope_gym.envs.single", "envs"),
        ("from cope_gym import envs", "envs"),
        ("from ..envs import single", "envs"),
        ("import torch", "torch"),
    ],
)
def test_every_form_of_import_is_seen(tmp_path, line, layer):
    copy = shutil.copytree(GYM, tmp_path / "cope_gym")
    (copy / "kernel" / "wrong.py").write_text(line)
    assert ("kernel", layer) in upward_imports(copy)
