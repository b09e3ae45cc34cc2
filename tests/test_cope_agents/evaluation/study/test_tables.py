"""A study's statistics, and its tables for papers."""

import inspect
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from markdown_it import MarkdownIt
from scipy import stats

from cope_agents import compare
from cope_agents.cli import compare as command
from cope_agents.evaluation.results.intervals import half_width, paired
from cope_agents.evaluation.results.report import build_report
from cope_agents.evaluation.results.rows import Options, Row
from cope_gym import CopeError, Draw, Instance, Process
from user_agents import Picks


def half(interval):
    return (interval.high - interval.low) / 2


def test_intervals_use_students_t():
    assert half_width([0, 2]) == pytest.approx(12.7062, abs=1e-4)
    assert half_width([0, 2] * 5) == pytest.approx(2.2622 / 3, abs=1e-4)


def test_a_lead_is_scipys_paired_interval(cope):
    options = "--agents=de-bgs,bgs", "--baseline=max-let-dp", "--count=9", "--json"
    report = json.loads(cope("compare", "routes", *options).stdout)
    *others, baseline = ([row["success"] for row in report["results"][k::3]] for k in range(3))
    for line, scores in zip(report["summary"], others, strict=False):
        interval = stats.ttest_rel(scores, baseline).confidence_interval()
        assert line["lead"] - line["lead_interval"] == pytest.approx(interval.low, abs=1e-12)
        assert line["lead"] + line["lead_interval"] == pytest.approx(interval.high, abs=1e-12)
        assert line["interval"] == pytest.approx(
            half(stats.ttest_1samp(scores, 0).confidence_interval())
        )
    assert (report["summary"][2]["agent"], report["summary"][2]["lead"]) == ("max-let-dp", 0)


def test_a_baseline_that_failed_or_is_unknown_gives_no_lead():
    report = compare("airport", "bgs,user_agents:Faulty", baseline="user_agents:Faulty")
    assert [line["lead"] for line in report["summary"]] == [None, None]
    with pytest.raises(CopeError, match=r"baseline 'min' \(did you mean 'mine'"):
        compare("airport", {"mine": "bgs"}, baseline="min")


@pytest.mark.parametrize(
    ("runs", "of_runs", "of_instances"), [(3, 0.05, 0.02), (5, 0.03, 0.1), (3, 0, 0.1)]
)
def test_the_interval_over_runs_covers_95_percent(runs, of_runs, of_instances):
    random, covered = np.random.default_rng(0), []

    def method(instances):
        return instances + random.normal(0, of_runs, (runs, 1)) + random.normal(0, 0.04, (runs, 20))

    for _ in range(1000):
        instances = random.normal(0, of_instances, 20)
        mine, other = method(instances), method(instances)
        alone = abs(mine.mean()) <= paired(mine)
        lead = abs(mine.mean() - other.mean()) <= paired(mine, other)
        covered.append((alone, lead))
    alone, lead = np.mean(covered, axis=0)
    assert 0.93 < alone < 0.98 and 0.93 < lead < 0.997


def test_runs_are_one_method(cope):
    printed = cope("compare", "airport", "--method", "three=bgs,de-bgs,optimal", "--out=s").stdout
    scores = [0.25, 0.8, 0.85]
    assert f"{np.mean(scores):.4f} ± {half_width(scores):.4f}" in printed and "(3 runs)" in printed
    report = compare("routes", {"two": ["bgs", "de-bgs"]}, count=3)
    assert [row["run"] for row in report["results"]] == [0, 1] * 3
    (line,) = build_report([*map(Row.read, report["results"][:-1])], Options(2, 0, 1))["summary"]
    assert line["instances"] == 2
    assert line["success"] == pytest.approx(np.mean([r["success"] for r in report["results"][:4]]))


NAMES = {
    "a_b & 50% #1 | $x$": r"a\_b \& 50\% \#1 \textbar{} \$x\$",
    r"[1]\it{x}--~^": r"{[}1{]}\textbackslash{}it\{x\}-{}-\textasciitilde{}\textasciicircum{}",
    "*<b>* &lt;": r"{*}\textless{}b\textgreater{}{*} \&lt;",
}


def test_names_stay_text_in_both_kinds_of_table(tmp_path):
    for file in ("t.tex", "t.md"):
        compare(
            "airport",
            dict.fromkeys(NAMES, "bgs"),
            baseline=next(iter(NAMES)),
            table=tmp_path / file,
        )
    latex = (tmp_path / "t.tex").read_text(encoding="utf-8")
    body = latex.partition("\\midrule\n")[2].partition("\\bottomrule")[0].splitlines()
    assert [line.split(" & ")[:2] for line in body] == [
        [name, r"0.2500 $\pm$ 0.0000"] for name in NAMES.values()
    ]
    html = MarkdownIt().enable("table").render((tmp_path / "t.md").read_text(encoding="utf-8"))
    header, *rows = (
        [cell.text for cell in row] for row in ElementTree.fromstring(f"<p>{html}</p>").iter("tr")
    )
    assert [row[0] for row in rows] == list(NAMES)
    assert header[3] == "lead over a_b & 50% #1 | $x$ (95%)"


def test_every_option_of_the_command_is_a_keyword(tmp_path):
    options = inspect.signature(command.compare).parameters.keys()
    assert options <= inspect.signature(compare).parameters.keys()
    files = {"plot": tmp_path / "p.svg", "table": tmp_path / "t.md"}
    compare("airport", "bgs", method={"two runs": ["rr", "de-bgs"]}, **files)
    assert all("two runs" in file.read_text(encoding="utf-8") for file in files.values())
    with pytest.raises(CopeError, match="already exists"):
        compare("airport", "bgs", plot=files["plot"], report=lambda *_: 1 / 0)


def test_a_table_replaces_no_file_unasked(cope, tmp_path):
    (tmp_path / "t.md").write_text("mine")
    options = "compare", "airport", "--agents=bgs", "--table=t.md", "--out=s"
    assert "already exists" in cope(*options, status=1).stderr and not (tmp_path / "s").exists()
    cope(*options, "--overwrite")
    assert "| bgs | 0.2500" in (tmp_path / "t.md").read_text(encoding="utf-8")


def logged(first, second):
    """Each process wins the draws in which it has a 1, if it is the one that is computed."""
    processes = [Process({2: 0.5, "never": 0.5}, 2)] * 2
    times = [[2 if won else "never" for won in pair] for pair in zip(first, second, strict=True)]
    return Instance(processes, draws=[Draw(each, [2, 2]) for each in times])


def test_on_one_instance_the_interval_is_over_its_recorded_draws(tmp_path):
    first, second = [1] * 38 + [0] * 22, [0] * 10 + [1] * 30 + [0] * 20
    agents = {"first": Picks(0), "second": Picks(-1), "twin": Picks(0), "random": "random"}
    options = {"draws": "recorded", "baseline": "first", "out": tmp_path}
    lines = compare(logged(first, second), agents, **options)["summary"]
    assert lines[0]["success"] - lines[0]["interval"] == pytest.approx(
        stats.binomtest(38, 60).proportion_ci().low
    )
    assert 2 / 60 + lines[0]["gap_interval"] == pytest.approx(
        stats.binomtest(2, 60).proportion_ci().high
    )
    over_draws = half(stats.ttest_rel(second, first).confidence_interval())
    assert lines[1]["lead_interval"] == pytest.approx(over_draws)
    assert lines[2]["lead_interval"] == pytest.approx(1 - 0.025 ** (1 / 60))
    assert 0.1 < lines[3]["interval"] < 0.14

    journal = tmp_path / "journal.jsonl"  # As it was released, without each draw's result.
    rows = [json.loads(line) for line in journal.read_text().splitlines()]
    kept = [{key: value for key, value in row.items() if key != "by_draw"} for row in rows]
    journal.write_text("".join(json.dumps(row) + "\n" for row in kept))
    older = compare(logged(first, second), agents, **options)["summary"]
    assert older[0]["interval"] == lines[0]["interval"]
    assert older[1]["lead_interval"] > over_draws and older[3]["interval"] >= lines[3]["interval"]
