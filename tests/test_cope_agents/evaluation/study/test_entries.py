"""Results as leaderboard entries, the published ones, and learning curves."""

import json
from statistics import fmean

import numpy as np
import pytest
from scipy import stats

from cope_agents import Curve, compare
from cope_agents.evaluation.results import published, standings
from cope_agents.evaluation.scoring.protocol import PROTOCOLS
from cope_gym import CopeError
from helpers import ROOT

ROUTES = "benchmark:task=routes"
FEW = {"split": "validation", "count": 2}


def test_a_published_entry_is_what_its_agent_scores_and_is_a_paired_baseline():
    report = compare(ROUTES, "de-bgs,bgs,published:sb3-ppo", baseline="published:de-bgs")
    again, worse, learner, baseline = report["summary"]
    assert (again["score_lead"], again["score_lead_interval"]) == pytest.approx((0, 0), abs=1e-4)
    assert worse["score_lead"] == pytest.approx(worse["score"] - baseline["score"])
    points = 100 / (worse["upper_bound"] - worse["random"])
    assert worse["score_lead_interval"] == pytest.approx(points * worse["lead_interval"], rel=0.1)
    assert (learner["track"], len(learner["run_scores"]), learner["runs"]) == ("scratch", 3, 3)
    assert learner["steps"] <= 10**6 and report["remarks"] == []


@pytest.mark.parametrize(("source", "file"), [("benchmark", ""), ("live", "live-")])
def test_the_manuals_records_are_those_of_the_published_entries(source, file):
    records = json.loads((ROOT / "docs" / f"{file}leaderboard.json").read_text())
    protocol, entries = PROTOCOLS[source], published.entries(PROTOCOLS[source])
    assert entries.keys() == {
        name for name in records if not name.endswith(("-defaults", "hindsight"))
    }
    for name, entry in entries.items():
        for task, runs in entry.tasks.items():
            own = protocol.tasks[task]
            count = own.episodes if protocol.live else own.instances
            assert {len(run.success) for run in runs} == {count}
            success = fmean(fmean(run.success) for run in runs)
            assert success == pytest.approx(records[name]["tasks"][task]["success"], abs=1e-5)


@pytest.mark.parametrize("agent", PROTOCOLS["live"].agents)
def test_a_published_live_entry_is_what_its_agent_scores(agent):
    report = compare("live:task=colours", {"now": agent, "then": f"published:{agent}"})
    now, then = (line["success"] for line in report["summary"])
    assert now == pytest.approx(then, abs=0.003)  # Another processor may round a tie otherwise.


def test_a_lead_over_two_tasks_of_one_family_is_a_paired_t_test_over_its_seeds():
    mine, other = np.random.default_rng(0).random((2, 2, 1, 30))
    seeds, floor, top = [("family", k) for k in range(30)], np.zeros(30), np.ones(30)
    sides = [
        {
            str(k): standings.task_score(task, floor, top, seeds, (name,), 1)
            for k, task in enumerate(side)
        }
        for name, side in (("mine", mine), ("other", other))
    ]
    found = standings.figures(sides[0], ["0", "1"], sides[1])
    truth = stats.ttest_rel(mine.mean(axis=0)[0], other.mean(axis=0)[0]).confidence_interval()
    assert found["lead"] - found["lead_interval"] == pytest.approx(truth.low)
    assert found["lead"] + found["lead_interval"] == pytest.approx(truth.high)


def test_a_result_states_its_track_steps_and_runs(cope, tmp_path):
    options = "--method=mine=bgs,de-bgs", "--agents=rr", "--split=validation", "--count=2"
    printed = cope("compare", ROUTES, *options, "--track=scratch", "--steps=5000", "--out=s").stdout
    compare(ROUTES, "dp", out="s", **FEW)  # It stays so when the study grows.
    lines = {
        x["agent"]: x for x in json.loads((tmp_path / "s/results.json").read_text())["summary"]
    }
    mine = lines["mine"]
    assert (mine["track"], mine["steps"], lines["rr"]["track"]) == ("scratch", 5000, "hand-built")
    assert " ".join(f"{score:z.1f}" for score in mine["run_scores"]) in printed
    assert "5,000" in printed and "mine has 2 training runs" in printed


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (ROUTES, {"track": "scratch", "steps": 10**6 + 1}, "allows 1,000,000 steps"),
        (ROUTES, {"track": "scrach"}, "did you mean 'scratch'"),
        (ROUTES, {"steps": {"other": 5}}, "unknown label in steps"),
        ("routes", {"track": "open"}, "belongs to a result"),
        ("routes", {"agents": "published"}, "of the test split"),
        (ROUTES, {"baseline": "published:ppo"} | FEW, "of the test split"),
        (ROUTES, {"baseline": "published:sb3-po"}, "did you mean 'published:sb3-ppo'"),
    ],
)
def test_a_claim_that_cannot_hold_is_refused(source, options, message):
    with pytest.raises(CopeError, match=message):
        compare(source, **{"agents": "bgs"} | options)


def test_runs_add_to_one_curve_which_is_drawn_with_published_lines(tmp_path):
    file, picture = tmp_path / "runs" / "curve.json", tmp_path / "curve.svg"
    first, second = (Curve(ROUTES, count=2, out=file) for _ in range(2))
    scores = [first.add(0, "bgs"), second.add(0, "rr", run=1), first.add(500, "optimal")]
    assert scores[0] == compare(ROUTES, "bgs", **FEW)["summary"][0]["score"] < scores[2]
    assert [point[3] for point in Curve(ROUTES, count=2, out=file).points] == scores
    first.plot(picture, ["sb3-ppo"])
    assert "published:sb3-ppo (scratch, test)" in picture.read_text(encoding="utf-8")
    for attempt, message in [
        (lambda: Curve(ROUTES, count=3, out=file), "has count 2, not 3"),
        (lambda: Curve(ROUTES, out=picture), "no curve in the format"),
        (lambda: Curve("routes"), "a curve is of benchmark or live"),
        (lambda: first.add(1, "user_agents:Faulty"), "ZeroDivisionError"),
        (lambda: first.plot(picture), "already exists"),
    ]:
        with pytest.raises(CopeError, match=message):
            attempt()
