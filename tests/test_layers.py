"""Imports point one way. docs/architecture.md shows these layers."""

import ast

import pytest

from helpers import ROOT

LAYERS = {
    "cope_gym": """errors limits values specs distribution instance files kernel packing state
        episode families pictures envs""",
    "cope_agents": """compiling folders sources agent random_agent blocks scoring heuristics mcts
        solver ppo registry evaluation playing study training sb3 cli __main__""",
}


@pytest.mark.parametrize("folder", [ROOT / "cope_gym", ROOT / "agents" / "cope_agents"])
def test_no_module_imports_a_later_layer(folder):
    order, upward = LAYERS[folder.name].split(), set()
    for file in set(folder.rglob("*.py")) - {folder / "__init__.py"}:
        own = file.relative_to(folder).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    package, layer, *_ = f"{node.module}.{alias.name}".split(".")
                    assert folder.name == "cope_agents" or package not in ("cope_agents", "torch")
                    if package == folder.name and order.index(layer) > order.index(own):
                        upward.add((own, layer))
    assert upward <= {("instance", "files")}  # `Instance.save`, which imports when it is called
