"""The benchmark: its protocol, its stored yardsticks, and its scores."""

import json
from statistics import fmean

import gymnasium as gym
import numpy as np
import pytest

import cope_gym
from cope_agents import compare, evaluate, from_policy, solve
from cope_agents.baselines.solver.engine import Engine
from cope_agents.evaluation.results import standings
from cope_agents.evaluation.results.intervals import half_width
from cope_agents.evaluation.results.plot import draw_study
from cope_agents.evaluation.scoring import yardsticks
from cope_agents.evaluation.scoring.episodes import fingerprint
from cope_agents.evaluation.scoring.evaluation import evaluate_many
from cope_agents.evaluation.scoring.protocol import BENCHMARK
from cope_agents.evaluation.study import defaults
from cope_gym import CopeError, make_family

TASKS = BENCHMARK.tasks
STORED = json.loads(yardsticks.FILE.read_text())["splits"]
FEW = {"split": "validation", "count": 3}


@pytest.fixture
def no_solver(monkeypatch):
    monkeypatch.setattr(Engine, "__init__", lambda *_: 1 / 0)


def first_choice(env):
    return from_policy(lambda _, masks: masks.argmax(axis=1), like=env)


def lines_of(report, agent):
    return {line["task"]: line for line in report["summary"] if line["agent"] == agent}


def test_the_tasks_are_those_of_version_1():
    counts = {"routes": 200, "deadends": 100, "search15": 2000, "routes-40": 100}
    for tasks in STORED.values():
        assert {name: len(tasks[name]) for name in TASKS} == counts | {"deadends-30": 200}
    assert [task.episodes for task in TASKS.values()] == [32, 32, 2, 32, 4]


@pytest.mark.parametrize("split", STORED)
@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_a_sample_of_the_yardsticks_is_rebuilt(task, split):
    instance = make_family(task.source)(cope_gym.SEEDS[split][7])
    key, bound, random = yardsticks.measure(task, instance)
    assert STORED[split][task.name][7] == [key, pytest.approx(bound, abs=1e-6), random]
    if task.yardstick == "optimum" and split == "test":
        assert evaluate(solve(instance).policy, instance).success == pytest.approx(bound)


def test_a_score_runs_from_random_to_the_yardstick(no_solver):
    report = compare("benchmark:task=routes", {"two": ["bgs", "de-bgs"]})
    (line,) = report["summary"]
    _, best, random = zip(*STORED["test"]["routes"], strict=True)
    assert fmean(best) == pytest.approx(0.7687, abs=5e-5)
    successes = [evaluate(name, "routes", count=200).success for name in ("bgs", "de-bgs")]
    scores = [100 * (each - fmean(random)) / (fmean(best) - fmean(random)) for each in successes]
    assert line["run_scores"] == pytest.approx(scores) and line["exact"] == 200
    assert line["score"] == pytest.approx(fmean(scores)) and line["task"] == "routes"
    assert line["score_interval"] == pytest.approx(half_width(scores), rel=0.02)
    assert (report["protocol"], report["overall"]) == ("cope-benchmark/1", [])


def test_the_optimal_agent_scores_100_and_random_nothing():
    lines = compare("benchmark:task=routes", "optimal,random", split="validation", count=10)
    optimal, random = lines["summary"]
    assert (optimal["score"], optimal["score_interval"]) == pytest.approx((100, 0), abs=1e-6)
    assert abs(random["success"] - random["random"]) < 4 * random["stderr"] < 0.1


def test_a_method_brings_models_for_each_family_and_resumes(tmp_path, no_solver):
    mine = {"routes": ["bgs", "de-bgs"], "deadends": "max-let-dp"}
    before = compare("benchmark", {"mine": mine}, out=tmp_path, **FEW)
    assert before["overall"] == [] and before["errors"] == []
    assert lines_of(before, "mine")["search15"]["cannot_play"] == "it has no model for search15"
    compare("benchmark:task=search15", {"mine": ["de-mpp"] * 3}, out=tmp_path, **FEW)
    stored = json.loads((tmp_path / "results.json").read_text())
    journal = (tmp_path / "journal.jsonl").read_text()

    report = compare(
        "benchmark", {"mine": mine | {"search15": ["de-mpp"] * 3}}, out=tmp_path, **FEW
    )
    assert (tmp_path / "journal.jsonl").read_text() == journal
    lines = lines_of(report, "mine")
    assert [line["runs"] for line in lines.values()] == [2, 1, 3, 2, 1]
    assert report["overall"][0]["score"] == pytest.approx(fmean(x["score"] for x in lines.values()))
    assert stored["overall"] == report["overall"] and "predicted" not in lines["search15"]
    wanted = evaluate("max-let-dp", make_family("deadends").instances(3, "validation")).success
    assert lines["deadends"]["success"] == pytest.approx(wanted)
    assert {r["episodes"] for r in report["results"] if r["task"] == "deadends-30"} == {4}
    for source, options in [("routes", FEW), ("benchmark", {})]:
        with pytest.raises(CopeError, match=r"the run there has (protocol|split)"):
            compare(source, "bgs", out=tmp_path, **options)


def test_a_task_that_was_left_half_done_has_no_score(tmp_path):
    def stop(_, done, total):
        if done > total * 0.6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compare("benchmark:task=routes", "bgs", out=tmp_path, report=stop)
    (line,) = json.loads((tmp_path / "results.json").read_text())["summary"]
    assert 0 < line["instances"] < 200 and line["score"] is None


def test_a_model_has_no_score_where_it_cannot_play():
    ids = "CoPE-v0", "CoPE-Ranked-v0"
    agents = {name: first_choice(gym.make(name, family="routes")) for name in ids}
    report = compare("benchmark", agents, **FEW)
    flat = lines_of(report, "CoPE-v0")
    assert [task for task, line in flat.items() if line["score"] is not None] == ["routes"]
    assert "has 40 processes" in flat["routes-40"]["cannot_play"] and not report["errors"]
    assert [line["agent"] for line in report["overall"]] == ["CoPE-Ranked-v0"]


def test_the_command_takes_models_for_each_family(cope, tmp_path):
    methods = [f"--method=m:{each}" for each in ("routes=bgs,de-bgs", "deadends=bgs")]
    options = "--agents=de-bgs", "--split=validation", "--count=2", "--table=t.md", "--plot=p.svg"
    printed = cope("compare", "benchmark", *methods, *options).stdout
    assert f"cope-benchmark/1, validation split, cope-gym {cope_gym.__version__}" in printed
    assert "m on search15: it has no model" in printed and "m (1 or 2 runs)" in printed
    for file in ("t.md", "p.svg"):
        assert "cope-benchmark/1, validation split" in (tmp_path / file).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("benchmark", {"count": 20}, "fixes count"),
        ("benchmark", {"episodes": 100}, "fixes episodes"),
        ("benchmark", {"seed": 1, "split": "validation"}, "fixes seed"),
        ("benchmark:task=search15", {"draws": "model"}, "fixes draws"),
        ("benchmark", {"split": "train"}, 'not "train"'),
        ("benchmark:task=route", {}, "did you mean 'routes'"),
        ("benchmark:routes", {}, "did you mean 'benchmark:task=routes'"),
        ("benchmark:count=5", {}, "unknown option 'count'"),
        (["benchmark", "routes"], {}, "no other source"),
        ("benchmark", {"agents": {"m": {"routes-40": "bgs"}}} | FEW, "unknown training family"),
        ("routes", {"agents": {"m": {"routes": "bgs"}}}, "only the benchmark takes"),
    ],
)
def test_what_would_break_the_protocol_is_refused(source, options, message):
    with pytest.raises(CopeError, match=message):
        compare(source, **options)


def test_other_calls_use_the_yardsticks_by_fingerprint(tmp_path, no_solver):
    routes = make_family("routes")
    routes(5).save(tmp_path / "renamed.json")
    report = compare(["deadends", tmp_path / "renamed.json"], "bgs", count=2)
    wanted = [row[1] for row in (*STORED["test"]["deadends"][:2], STORED["test"]["routes"][5])]
    assert [row["optimum"] for row in report["results"]] == wanted
    routes(200).save(tmp_path / "routes-5.json")
    assert "ZeroDivisionError" in compare(tmp_path / "routes-5.json", "bgs")["errors"][0]["error"]
    assert yardsticks.look_up(fingerprint(make_family("search15")(99))) is None  # Not its draws.


def test_the_savings_of_a_bare_study_reach_no_other(tmp_path, monkeypatch, no_solver):
    monkeypatch.setattr(defaults, "_PREDICTED", 0)
    report = compare(count=1, out=tmp_path)
    rows = report["results"]
    assert rows[-1]["predicted"] is None and report["errors"] == []
    assert compare("search15", "de-bgs", count=1, out=tmp_path)["results"][0]["predicted"] > 0
    assert next(r for r in rows if (r["agent"], r["source"]) == ("mcts", "routes"))["episodes"] < 10
    assert compare("routes", "mcts", count=1, out=tmp_path)["results"][0]["episodes"] == 100


def test_expected_episodes_have_the_exact_mean_and_show_ordinary_states():
    instance, seen = make_family("deadends")(cope_gym.SEEDS["validation"][0]), set()

    class Watching:
        deterministic, decisions = True, "checkpoint"

        def act(self, state):
            seen.add(state.weight)
            return state.legal_actions()[0]

    for agent in (Watching(), first_choice(gym.make("CoPE-Ranked-v0")), "de-bgs"):
        exact = evaluate(agent, instance).success
        (score,) = evaluate_many(agent, [instance], exact=False, expected=True)
        assert abs(score.success - exact) <= 4 * score.stderr + 1e-9 and score.stderr < 0.02
    assert seen == {1.0}


@pytest.mark.parametrize(("of_runs", "of_instances"), [(0.03, 0.02), (0.0, 0.1)])
def test_the_overall_interval_covers_95_percent(of_runs, of_instances):
    """The two tasks of a family share their runs' and their seeds' luck, and all score 50."""
    random, covered = np.random.default_rng(0), []

    def task(family, luck, count):
        room = random.uniform(0.2, 0.6, count)
        success = 0.2 + room / 2 + luck[:, :count] + random.normal(0, 0.02, (3, count))
        floors, seeds = np.full(count, 0.2), [(family, k) for k in range(count)]
        return standings.task_score(success, floors, floors + room, seeds, (family,), 100)

    for _ in range(400):
        scores = []
        for family in ("routes", "deadends"):
            luck = random.normal(0, of_runs, (3, 1)) + random.normal(0, of_instances, 20)
            scores += [task(family, luck, count) for count in (20, 14)]
        covered.append(abs(fmean(each.score for each in scores) - 50) <= standings.interval(scores))
    assert 0.92 < np.mean(covered) < 0.998


def test_every_panel_of_a_plot_names_its_agents():
    figure = draw_study(compare(["airport", "search15"], "bgs,de-bgs", count=2))
    for axes in figure.axes:
        assert [label.get_text() for label in axes.get_yticklabels()] == ["bgs", "de-bgs"]
        assert axes.get_legend() is None
    assert len(figure.axes) == 4
