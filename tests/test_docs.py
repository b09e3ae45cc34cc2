"""The manual's examples run. The README's two commands are what `.ci/run` does."""

import doctest
import importlib
import re
import runpy
import shlex
import shutil
import sys

import pytest

import cope_gym
from cope_gym.files import json_format
from helpers import IPC, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, cope):
    text, namespace = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text):
        if language == "python":
            exec(code, namespace)
        elif language == "json":
            assert json_format.parse(code, "example") == namespace["trip"]
        elif language == "console":
            if IPC.name in code:
                if not IPC.exists():
                    continue  # That table is not in this repository.
                shutil.copy(IPC, IPC.name)
            for line in code.splitlines():
                cope(*shlex.split(line, comments=True)[1:])
        else:
            assert (page.name, language) in {("README.md", "sh"), ("README.md", "bibtex")}
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_the_manual_lists_the_observation_in_order():
    text = (
        (ROOT / "docs" / "environment.md")
        .read_text(encoding="utf-8")
        .partition("## Observation")[2]
        .partition("### The full observation")[0]
    )
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"(?m)^\| (`.*?) \|", text)))
    assert listed == [*cope_gym.HEADER_FIELDS, *cope_gym.PROCESS_FIELDS]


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
