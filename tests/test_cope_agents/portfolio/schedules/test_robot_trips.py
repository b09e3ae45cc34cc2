import re
import runpy
import sys

import pytest

import cope_gym
from cope_agents.baselines.scheduled.reading import load_schedule
from helpers import ROOT


def test_the_robots_example(tmp_path, monkeypatch, capsys):
    pytest.importorskip("ompl", reason="this example needs the extra ompl")
    options = f"--logged 6 --fresh 12 --resamples 3 --out {tmp_path}"
    monkeypatch.setattr(sys, "argv", ["robot_trips.py", *options.split()])
    runpy.run_path(str(ROOT / "scripts" / "robot_trips.py"), run_name="__main__")
    figures = re.findall(r"([\d.]+) +\(95%: ([\d.]+) to ([\d.]+)", capsys.readouterr().out)
    assert len(figures) == 5 and all(0 < float(figures[row][0]) < 1 for row in (1, 3))
    assert len(cope_gym.load(tmp_path / "robot.json").draws) == 6
    assert load_schedule(tmp_path / "plan.json").unit == 500
    assert (tmp_path / "trip.png").stat().st_size > 10_000

    from robot.world import problem

    with problem("fresh 0") as whole, problem("fresh 0") as paused:
        plans = [passage.work(at_most=8)[1] for passage in whole]
        found = [None] * len(paused)
        for _ in range(8):
            found = [plan or each.work(1)[1] for plan, each in zip(found, paused, strict=True)]
        assert found == plans and [p.checks for p in paused] == [p.checks for p in whole]
