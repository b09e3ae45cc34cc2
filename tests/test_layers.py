"""Imports point one way. docs/architecture.md shows these layers."""

import ast
from itertools import takewhile

import pytest

from cope_gym.files.atomic import write_atomically
from helpers import ROOT

GYM, AGENTS = ROOT / "cope_gym", ROOT / "agents" / "cope_agents"
# For each folder that has folders in it, the order of its parts.
LAYERS = {
    "cope_gym": """checks files distribution instance formats kernel ranked mdp families
        live pddl pictures envs""",
    "cope_agents": "agent baselines adapters live evaluation portfolio training sb3 cli __main__",
    "cope_agents.baselines": "heuristics mcts solver ppo scheduled",
    "cope_agents.evaluation": "scoring explanation results study curve",
    "cope_agents.portfolio": "executive logs fitting schedules running",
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
    upward = set()
    for file in set(folder.rglob("*.py")) - {folder / "__init__.py"}:
        own = file.relative_to(folder.parent).with_suffix("").parts
        for name in imported(file, own[:-1]):
            other = name.split(".")
            if own[0] == "cope_gym" and other[0] in ("cope_agents", "torch"):
                upward.add((own[1], other[0]))
            shared = [
                a for a, _ in takewhile(lambda two: two[0] == two[1], zip(own, other, strict=False))
            ]
            if (order := LAYERS.get(".".join(shared), "").split()) and len(other) > len(shared):
                mine, theirs = own[len(shared)], other[len(shared)]
                if theirs not in order[: order.index(mine)]:
                    upward.add((mine, theirs))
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
    write_atomically(tmp_path / "cope_gym" / "kernel" / "wrong.py", line)
    assert upward_imports(tmp_path / "cope_gym") == {("kernel", layer)}


def test_the_order_within_a_folder_is_held_too(tmp_path):
    file = tmp_path / "cope_agents" / "baselines" / "mcts" / "wrong.py"
    write_atomically(file, "from ..heuristics import agent\nfrom ..solver import agent")
    assert upward_imports(tmp_path / "cope_agents") == {("mcts", "solver")}
