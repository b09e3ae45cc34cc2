"""The example that goes from logging real SAT solvers to running them."""

import json
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from helpers import ROOT


def test_from_logging_to_a_right_answer(cope, monkeypatch, capsys):
    pytest.importorskip("pysat", reason="the example's solvers come from python-sat")
    monkeypatch.syspath_prepend(ROOT / "scripts")
    monkeypatch.setattr(sys, "argv", shlex.split("x --logged 2 --fresh 1 --size 0.1 --deadline 30"))
    runpy.run_path(str(ROOT / "scripts" / "sat_portfolio.py"), run_name="__main__")
    *_, achieved, _, command = capsys.readouterr().out.splitlines()
    assert achieved.split()[:5] == ["achieved", "by", "the", "schedule", "1.00"]

    Path("runs/sat/fresh-0.cnf").write_text("p cnf 2 2\n1 2 0\n-1 0\n")
    result = cope(*shlex.split(command.partition(" cope ")[2]), "--json")
    assert json.loads(result.stdout)["output"] == "s SATISFIABLE\nv -1 2 0\n"
