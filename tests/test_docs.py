"""The manual's examples run, and print what it says. Only the README's `sh` blocks are left out."""

import doctest
import importlib
import re
import runpy
import shlex
import shutil
import sys

import jupytext
import numpy as np
import pytest

import cope_agents
import cope_gym
from cope_gym.formats import json_format
from helpers import IPC, ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def quick(code):
    """The pages show real budgets. Here a learner makes one rollout, and a study is small."""
    code = re.sub(r"\.learn\([\d_]+", ".learn(1", code)
    return re.sub(r"\bcount=\d{3,}", "count=3", code)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, cope, capsys):
    text, namespace, printed = page.read_text(encoding="utf-8"), {}, ""
    shutil.copytree(DOCS / "examples", "docs/examples")
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text):
        if language == "python":
            exec(quick(code), namespace)
            printed += capsys.readouterr().out
        elif language == "json":
            assert json_format.parse(code, "example") == namespace["trip"]
        elif language == "console":
            if IPC.name in code:
                if not IPC.exists():
                    continue  # That table is not in this repository.
                shutil.copy(IPC, IPC.name)
            for line in code.splitlines():
                printed += cope(*shlex.split(line, comments=True)[1:]).stdout
        elif language == "text":  # Output that varies is indented, not fenced.
            if code.startswith("$ "):  # The first line is the command that prints the rest.
                command, _, code = code.partition("\n")
                printed = cope(*shlex.split(command)[2:]).stdout
            assert " ".join(code.split()) in " ".join(printed.split())
        else:
            assert (page.name, language) in {("README.md", "sh"), ("README.md", "bibtex")}
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_the_notebook_has_the_cells_of_the_tutorial():
    page, notebook = (
        [(cell.cell_type, cell.source) for cell in jupytext.read(DOCS / name).cells]
        for name in ("tutorial.md", "tutorial.ipynb")
    )
    assert notebook == page, "run: jupytext --update --to ipynb docs/tutorial.md"
    tested = re.findall(r"(?ms)^```python\n(.*?)\n```", (DOCS / "tutorial.md").read_text("utf-8"))
    assert [source for kind, source in notebook if kind == "code"] == tested


def test_the_reference_has_every_public_name():
    listed = re.findall(r"cope_[\w.]+", (DOCS / "api.md").read_text(encoding="utf-8"))
    for module in (cope_gym, cope_agents, cope_agents.sb3):
        assert {f"{module.__name__}.{name}" for name in module.__all__} <= set(listed)


def test_the_manual_lists_the_observation_in_order():
    text = (
        (DOCS / "environment.md")
        .read_text(encoding="utf-8")
        .partition("## Observation")[2]
        .partition("### The full observation")[0]
    )
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"(?m)^\| (`.*?) \|", text)))
    assert listed == [*cope_gym.HEADER_FIELDS, *cope_gym.PROCESS_FIELDS]


def test_the_manual_lists_the_live_problems_and_observation_in_order():
    text = (DOCS / "live-environment.md").read_text(encoding="utf-8").partition("## Problems")[2]
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"(?m)^\| (`.*?) \|", text)))
    named = cope_gym.split_live(np.zeros(116))
    assert [name for name in listed if name != "k"] == [*cope_gym.PROBLEMS, *named]


def test_docstring_examples():
    files = [file for folder in ("cope_gym", "agents") for file in (ROOT / folder).rglob("*.py")]
    documented = [file for file in files if ">>>" in file.read_text(encoding="utf-8")]
    assert len(documented) > 5
    for file in documented:
        name = ".".join(file.relative_to(ROOT).with_suffix("").parts).removeprefix("agents.")
        assert doctest.testmod(importlib.import_module(name)).failed == 0


@pytest.mark.parametrize(
    ("command", "printed"),
    [("rollout.py", "routes-"), ("train.py --steps 1", "mine"), ("own_model.py --steps 1", "mine")],
)
def test_example_scripts(command, printed, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", command.split())
    runpy.run_path(str(ROOT / "scripts" / sys.argv[0]), run_name="__main__")
    assert printed in capsys.readouterr().out


def test_the_readmes_figures_on_the_live_planner_are_those_of_the_pages_that_it_cites():
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| \[.*?\]\((docs/[\w-]+\.md)[^)]*\)(.*)", text)
    assert len(rows) >= 4 and len(text.splitlines()) < 130
    numbers = re.compile(r"\d+(?:[.,]\d+)*").findall
    for page, cells in rows:
        assert set(numbers(cells)) <= set(numbers((ROOT / page).read_text(encoding="utf-8"))), page
