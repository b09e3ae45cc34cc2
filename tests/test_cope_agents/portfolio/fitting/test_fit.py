"""Fitting tables of runs, and checking the fit."""

import json
import math
import random
import re
from fractions import Fraction
from functools import partial
from statistics import fmean

import pytest

import cope_agents
import cope_gym
from cope_agents.portfolio.fitting import check
from cope_agents.portfolio.logs import files
from cope_gym import CopeError
from cope_gym.mdp.episode import Episode
from helpers import DATA, IPC

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # The logs' own tests hold those.
LONG = """run,process,time,finished
r1,Café,0.5,true
r1,rrt,3.25,false
r2,Café,1234.5,true
r2,rrt,2,true
r3,Café,2.125,true
r3,rrt,7.5,true
r4,rrt,9,true
"""
WIDE = "task,Café,rrt\nr1,0.5,>3.25\nr2,1234.5,2\nr3,2.125,7.5\nr4,,9\n"


@pytest.fixture
def fit(tmp_path):
    def run(content, **options):
        path = tmp_path / "runs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return cope_agents.fit(path, **{"deadline": 2000, "unit": 1, "holdout": 0} | options)

    return run


def profiles(result):
    return [dict(process.completion_time) for process in result.instance.processes]


def kaplan_meier(runs, horizon):
    left, found = Fraction(1), {}
    for time in sorted({time for time, finished in runs if finished and time <= horizon}):
        hazard = Fraction(runs.count((time, True)), sum(other >= time for other, _ in runs))
        found[time], left = float(left * hazard), left * (1 - hazard)
    return found | ({"never": float(left)} if left else {})


def test_the_command_gives_an_estimate_worked_out_by_hand(cope, tmp_path):
    """Units 1, 2 (stopped), 3, 3, 4 (stopped), 6, and 9, which is past the deadline."""
    rows = "a,0.05,true a,0.2,false a,0.21,true a,0.3,true a,0.35,false a,0.6,true a,0.9,true"
    (tmp_path / "runs.csv").write_text("\n".join(["process,time,finished", *rows.split()]))
    cope(*"fit runs.csv --deadline 0.7 --unit 0.1 --holdout 0 --out a.json".split())  # noqa: SIM905
    (process,) = cope_gym.load("a.json").processes
    assert process.completion_time == pytest.approx(
        {1: 5 / 35, 3: 12 / 35, 6: 9 / 35, "never": 9 / 35}
    )
    assert process.deadline == {7: 1.0}


@pytest.mark.parametrize("seed", range(20))
def test_random_tables_give_the_estimate_and_buckets_never_promise_more(fit, seed):
    source = random.Random(seed)
    runs = [(source.randint(0, 400), source.random() < 0.7) for _ in range(source.randint(1, 60))]
    text = "process,time,finished\n" + "".join(f"a,{t / 100},{done}\n" for t, done in runs)
    options = {"deadline": 3.05, "unit": 0.1, "cutoff": source.choice([2, 9])}
    rounded = [(max(-(-t // 10), 1), done and t < options["cutoff"] * 100) for t, done in runs]
    exact = kaplan_meier(rounded, 30)
    assert profiles(fit(text, **options)) == [pytest.approx(exact)]
    (grouped,) = profiles(fit(text, buckets=4, **options))
    assert grouped.pop("never", 0) == pytest.approx(exact.pop("never", 0)) and len(grouped) <= 4
    for end in grouped:
        done = [sum(p for t, p in each.items() if t <= end) for each in (grouped, exact)]
        assert done[0] == pytest.approx(done[1])


def german(text):
    return text.replace(",", ";").replace(".", ",")


SPELLINGS = {
    "semicolons": german,
    "tabs": lambda text: text.replace(",", "\t"),
    "tabs and decimal commas": lambda text: german(text).replace(";", "\t"),
    "thousands": lambda text: german(text).replace("1234", "1.234"),
    "quotes": lambda text: re.sub(r"[^;\n]+", r'"\g<0>"', german(text)).replace(";", ","),
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252": lambda text: german(text).encode("cp1252"),
    "title": lambda text: "Planner runs\n\n" + text,
    "title with commas": lambda text: "Runs of May, by Lab 2, final\n\n" + text,
    "title with a year": lambda text: "Runs, 2024\n" + german(text),
    "padded title": lambda text: "Runs;;;\nExported;2024;;\n" + german(text),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,\n \n"),
    "spaces": lambda text: text.replace(",", " ,\xa0"),
    "case": lambda text: re.sub("run|task|process|time|true|false", lambda m: m[0].upper(), text),
    "joined logs": lambda text: text.replace("r2", text.partition("\n")[0] + "\nr2", 1),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_of_either_layout_gives_the_same_instance(fit, spelling):
    clean = fit(LONG)
    assert profiles(clean)[1] == pytest.approx({2: 0.25, 8: 0.375, 9: 0.375})
    assert [d.completion_times for d in clean.instance.draws] == [(1, "never"), (1235, 2), (3, 8)]
    for text in (LONG, WIDE):
        assert fit(SPELLINGS[spelling](text)).instance == clean.instance


@pytest.mark.parametrize(
    "text",
    [
        ",run,a,b\n0,r1,1,2\n",
        "a,b,run\n1,2,7\n",
        "domain,problem,seed,a,b\nmaze,p1,7,1,2\n",
        "run,a,b\n7,1,2\nMean,1.5,2.5\n",
        'Time (s),note,Process,run\n,,a,6\n2,"x,\ny",b,7\n1,,a,7\n',
    ],
)
def test_what_is_no_process_or_no_run_is_not_fitted(fit, text):
    assert fit(text).instance == fit("run,a,b\n7,1,2\n").instance


@pytest.mark.parametrize("cell", ["timeout", "Time Out", "INF", "60", "10000"])
def test_a_stopped_run_is_censored_and_an_empty_cell_is_no_run(fit, cell):
    result = fit(f"run,a,b\n1,5,1\n2,{cell},1\n3,,1\n4,NA,1\n", cutoff=60)
    assert profiles(result) == [{5: 0.5, "never": 0.5}, {1: 1.0}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("just words\n", "found no table"),
        ("process,time\n", "no runs follow the header on line 1"),
        ("r1,1,2\nr2,3,4\n", "line 1 holds times, but no header"),
        ("process,length\na,1\n", "line 1, column 1: 'process' .* needs both"),
        ("process,time\n\na,fast\n", r"line 3, column 2 \('time'\): 'fast' is no time"),
        ("process,time\na,1..2\n", "line 2, column 2 .* is no time"),
        ("process,time\na,-1\n", "line 2, column 2 .* cannot be negative"),
        ("process,time\n,1\n", "line 2, column 1 .* no process"),
        ("process,time\na,1,5\n", "line 2, column 3: .* decimal comma"),
        ("process,time,finished\na,1,maybe\n", "line 2, column 3 .* 'maybe' is unknown"),
        ("process,time,finished\na,1,\n", "line 2, column 3 .* an empty cell is unknown"),
        ("process,time,Time\na,1,2\n", "line 1, column 3 .* comes twice"),
        ("run,process,time\n1,a,1\n1,b,1\n1,A,2\n", "line 4, column 1 .* also on line 2"),
        ("map,a,b\nr1,x,y\nr2,1,2\n", r"line 2, column 2 \('a'\)"),
        ("process,time\nCafé,1\nCafÃ©,1\n", "line 3, column 1 .* mixes encodings"),
        ("run,a,A\n1,1,2\n", "line 1, column 3 .* comes twice"),
        ("run,,b\n1,1,2\n", "line 2, column 2: .* no process"),
        ('run,a\n1,1\n"2,2\n3,3\n', "line 3, column 1: a quote is not closed"),
        ('process,time\na,1\n"b,2', "line 3, column 1: a quote is not closed"),
        ("run\ta\n1\t1,234\n", "line 2, column 2 .* decimals or thousands"),
        ("run;a\n1;1.234\n2;2,5\n", "line 2, column 2 .* decimals or thousands"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(fit, text, message):
    with pytest.raises(CopeError, match=r"runs\.csv: " + message):
        fit(text)


def test_the_decimal_mark_can_be_named_and_size_is_limited(fit, monkeypatch):
    assert profiles(fit("run\ta\n1\t1,234\n", decimal="comma")) == [{2: 1.0}]
    assert profiles(fit("run\ta\n1\t1,234\n", decimal="point")) == [{1234: 1.0}]
    monkeypatch.setattr(files, "MAX_LOG_BYTES", 2**20)
    with pytest.raises(CopeError, match="limit of 1 MiB"):
        fit("process,time\n" + "a,1\n" * 2**18)


@pytest.mark.parametrize(
    "option",
    [{"unit": 0}, {"deadline": 0.5}, {"deadline": None}, {"holdout": 1}, {"buckets": 0}],
    ids=str,
)
def test_bad_options_are_named(fit, option):
    with pytest.raises(CopeError, match=next(iter(option))):
        fit(LONG, **option)


def test_into_replaces_only_the_completion_times_that_are_named(fit, airport):
    result = fit("process,time\nTRAIN,4\ntrain,99\n", into=DATA / "airport.json", deadline=None)
    train, *others = result.instance.processes
    assert train.completion_time == {4: 0.5, "never": 0.5} and result.check is None
    assert (train.prefix, train.deadline) == (airport.processes[0].prefix, {20: 0.2, 30: 0.8})
    assert (tuple(others), result.instance.actions) == (airport.processes[1:], airport.actions)
    assert "no run covers every process" in result.notes[0]
    with pytest.raises(CopeError, match="did you mean 'train'"):
        fit("process,time\ntrian,4\n", into=airport)


def test_held_out_runs_are_not_fitted(fit):
    result = fit("run,a,b\n" + "".join(f"{n},{n},{n + 100}\n" for n in range(1, 41)), holdout=0.25)
    held, kept = (
        {d.completion_times for d in each.draws} for each in (result.held_out, result.instance)
    )
    assert len(held) == 10 and held | kept == {(n, n + 100) for n in range(1, 41)}
    assert profiles(result)[0] == pytest.approx({a: 1 / 30 for a, _ in kept})
    assert result.held_out.processes == result.instance.processes


def test_a_failed_run_never_finishes_and_a_stopped_one_may(fit):
    text = "solver,time,status\na,1,{}\na,5,ok\na,9,timeout\n"
    assert profiles(fit(text.format("timeout"))) == [{5: 0.5, "never": 0.5}]
    assert profiles(fit(text.format("crash"))) == [pytest.approx({5: 1 / 3, "never": 2 / 3})]


def test_the_deadline_and_unit_come_from_the_log(fit, airport):
    text = "solver,time,cutoff\na,5,400\na,4000,400\n"
    result = fit(text, deadline=None, unit=None)
    assert (result.unit, result.instance.processes[0].deadline) == (2, {200: 1.0})
    assert profiles(result) == [{3: 0.5, "never": 0.5}]
    with pytest.raises(CopeError, match="give a unit"):
        fit(text, into=airport, unit=None)


def test_a_problems_repetitions_are_held_out_together_and_count_once(fit):
    rows = (f"p{n},{k},{10 * n + k + 1}\n" for k in range(5) for n in range(8))
    result = fit("task,seed,a\n" + "".join(rows), holdout=0.25)
    held = {(draw.completion_times[0] - 1) // 10 for draw in result.held_out.draws}
    assert len(held) == 2 and result.check.runs == 10
    assert {(time - 1) // 10 for time in profiles(result)[0]} == set(range(8)) - held
    assert result.check.achieved in (0, 0.5, 1)
    low, high = result.check.interval
    assert high - low >= 1 - 0.025**0.5 - 1e-9  # as wide as two problems leave it


def test_the_check_shares_its_steps_and_shows_progress(fit, monkeypatch):
    source, steps, shown = random.Random(0), [], []
    rows = (f"{n},{source.randint(1, 50)},{source.randint(1, 90)}\n" for n in range(1600))
    step = Episode.step
    monkeypatch.setattr(Episode, "step", lambda *given: steps.append(1) or step(*given))
    result = fit(
        "run,a,b\n" + "".join(rows), deadline=40, holdout=0.25, progress=lambda *p: shown.append(p)
    )
    assert (
        0 < len(steps) <= 2 * 40
    )  # for 400 runs: one that ends at each unit, and one that goes on
    assert shown[0][:2] == ("predicting", 0) and shown[-1] == ("playing held-out runs", 400, 400)
    assert result.check.achieved == fmean(
        d.completion_times[0] != "never" for d in result.held_out.draws
    )


@pytest.mark.parametrize("agent", ["de-bgs", "random"])
def test_a_sampled_prediction_agrees_with_the_scorer(fit, airport, monkeypatch, agent):
    rows = (f"{n},{n % 9 + 1},{n % 7 + 2}\n" for n in range(40))
    text = f"run,{','.join(process.name for process in airport.processes)}\n" + "".join(rows)
    with monkeypatch.context() as patch:
        patch.setattr(check, "evaluate_many", partial(check.evaluate_many, exact=False))
        result = fit(text, into=airport, deadline=None, holdout=0.5, agent=agent)
    score = cope_agents.evaluate(agent, result.instance, episodes=2000, seed=1)
    assert 0.1 < score.success < 0.99
    assert result.check.predicted == pytest.approx(score.success, abs=0.05)


def test_the_command_shows_what_it_read_and_loses_no_result(cope, tmp_path, monkeypatch):
    rows = "t1,a,4,ok,x t1,b,9,timeout,x t2,a,1,crash,x t2,b,3,good,x t3,a,2,ok,x"
    (tmp_path / "log").write_text("\n".join(["task,who,time,status,node", *rows.split()]))
    command = "fit log --deadline 9 --process-column who --means good=solved --out".split()  # noqa: SIM905
    printed = " ".join(cope(*command, "a.json").stdout.split())
    assert "Left out: node. process solved stopped failed missing" in printed
    assert " a 2 0 1 0 b 1 1 0 1 " in printed
    for outputs in ["log/b.json"], ["b.json", "--plot", "log/b.png"]:
        refused = cope(*command, *outputs, status=1)
        assert "log is not a folder" in refused.stderr and not refused.stdout

    def full(*_, **__):
        raise CopeError("the disk is full")

    monkeypatch.setattr("cope_agents.portfolio.fitting.fit.write_atomically", full)
    assert "checkpoints" in cope(*command, "b.json", status=1).stdout
    report = json.loads(cope(*command, "b.json", "--json", status=1).stdout)
    assert report["files"] == [] and report["log"]["processes"][0]["failed"] == 1


@pytest.mark.parametrize("together", [True, False])
def test_the_command_says_when_planners_fail_together(cope, tmp_path, together):
    """Each of three planners solves half of the problems: the same half, or independently."""
    solved = [[n >> (0 if together else k) & 1 for k in range(3)] for n in range(400)]
    rows = [",".join(["r", *("2" if each else "timeout" for each in run)]) for run in solved]
    (tmp_path / "runs.csv").write_text("\n".join(["run,a,b,$c$", *rows]))
    command = "fit runs.csv --deadline 10 --unit 1 --out m.json".split()  # noqa: SIM905
    printed = cope(*command, "--plot", "m.svg").stdout
    assert ("predicts more than was achieved" in printed) == together
    assert "$c$" in (tmp_path / "m.svg").read_text()
    report, held_out = json.loads(cope(*command, "--json").stdout), cope_gym.load("m-held-out.json")
    never = math.prod(process.completion_time["never"] for process in held_out.processes)
    assert report["predicted"] == pytest.approx(1 - never)
    assert report["achieved"] == sum(2 in d.completion_times for d in held_out.draws) / 100
    before = (tmp_path / "m.json").read_text()
    assert "already exists" in cope(*command, "--seed", 1, status=1).stderr
    assert (tmp_path / "m.json").read_text() == before


@pytest.mark.skipif(not IPC.exists(), reason="the IPC run times are not in this repository")
def test_on_real_planners_the_model_predicts_more_than_is_achieved(cope):
    cope("fit", IPC, *"--deadline 1800 --cutoff 1800 --unit 10 --buckets 6 --out ipc.json".split())  # noqa: SIM905
    printed = cope(
        "compare", "ipc-held-out.json", "--agents", "dp", "--draws", "recorded", "--json"
    )
    (row,) = json.loads(printed.stdout)["results"]
    assert row["predicted"] > 0.99 and 0.7 < row["success"] < 0.93
