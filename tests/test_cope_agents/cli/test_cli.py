import csv
import json
import re
from types import FunctionType
from xml.etree import ElementTree

import numba
import pytest

import cope_agents
import cope_gym
from cope_agents.cli import progress
from cope_agents.cli.terminal import command
from cope_gym import Action, Instance, Process
from helpers import DATA, run_python

AWKWARD = ["$x^$", "[bold]", "=1+1", "<b>"]


def test_compare_prints_one_json_object(cope):
    agents = "de-bgs,mcts:rollouts=5,c=1,user_agents:First"
    output = cope(
        "compare", DATA / "airport.json", "routes", "--count=2", "--agents", agents, "--json"
    )
    rows = json.loads(output.stdout)["results"]
    assert [row["instance"] for row in rows[::3]] == ["airport", "routes-0", "routes-1"]
    assert [row["agent"] for row in rows[:3]] == [
        "de-bgs",
        "mcts:rollouts=5,c=1",
        "user_agents:First",
    ]
    assert [(row["exact"], row["stderr"] > 0) for row in rows[:2]] == [(True, False), (False, True)]
    assert rows[0]["gap"] == pytest.approx(0.85 - rows[0]["success"]) and rows[0]["seconds"] > 0


def test_compare_has_defaults(cope):
    printed = cope("compare", "--count=1").stdout
    rows = {words[0]: words[1:] for words in map(str.split, printed.splitlines()) if words}
    assert rows["agent"] == ["airport", "routes", "puzzle15", "deadends", "search15"]
    assert [rows[name][0] for name in ("bgs", "de-bgs", "optimum")] == ["0.250", "0.800", "0.850"]
    assert [len(rows[name]) for name in ("mcts", "ppo", "ppo-search15")] == [5, 4, 1]
    assert printed.count(" agent ") == 2 and max(map(len, printed.splitlines())) <= 80
    more = cope("compare", "--count=1", "--details").stdout
    assert more.startswith(printed) and more.count(": 1 instance,") == 5
    assert "sampled ±" in more and "exact" in more and more.count("predicted") == 1


def test_a_named_family_keeps_its_count_and_agents():
    lines = cope_agents.compare("routes:num_processes=2", episodes=2)["summary"]
    agents = "random,bgs,de-bgs,de-dda,max-let-bgs,max-let-dp,k-bounded-dp,ppo,optimal"
    assert [(line["agent"], line["instances"]) for line in lines] == [
        (a, 20) for a in agents.split(",")
    ]


def test_a_failing_agent_is_reported_beside_the_others(cope):
    result = cope("compare", "airport", "--agents", "user_agents:Faulty,bgs", status=1)
    assert "0.2500" in result.stdout and "failed on 1" in result.stdout
    assert "user_agents:Faulty failed on airport: ZeroDivisionError" in result.stderr
    assert (
        "user_agents.py, line"
        in cope("rollout", "airport", "--agent=user_agents:Faulty", status=1).stderr
    )


def test_solve(cope):
    (row,) = json.loads(cope("solve", "airport", "--no-concurrency", "--json").stdout)["results"]
    assert (row["instance"], row["value"], row["upper_bound"]) == ("airport", 0.25, 0.25)
    assert "optimum 0.5 " in cope("solve", "airport:limit=25").stdout
    hard = cope("solve", "puzzle15:num_processes=40:buckets=none", "--time-limit=0.05")
    assert "stopped at the time limit" in hard.stdout and "1. At time 0" in hard.stdout


def test_rollout_repeats_with_its_seed(cope):
    told = [cope("rollout", "routes", "--agent=random", "--seed", s).stdout for s in (1, 1, 2)]
    assert told[0] == told[1] != told[2]
    assert "compute taxi for 4" in cope("rollout", "airport", "--agent=optimal").stdout


def test_generate_writes_the_familys_instances_and_keeps_other_files(cope, tmp_path):
    cope("generate", "routes", "--count=3", "--out=mine")
    expected = cope_gym.make_family("routes").instances(3)
    assert list(cope_gym.load_folder(tmp_path / "mine").values()) == expected
    refused = cope("generate", "routes:num_processes=2", "--count=5", "--out=mine", status=1)
    assert "already exists" in refused.stderr
    assert list(cope_gym.load_folder(tmp_path / "mine").values()) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare gone.json", "gone.json: no such file"),
        ("compare rotes", "did you mean 'routes'"),
        ("compare .", "holds no instance files"),
        ("compare airport --agents bgs,nobody", "unknown agent 'nobody'"),
        ("compare airport --agents ppo:path=gone", "gone: no such file"),
        ("compare airport --plot a.bmp", "must end in .png"),
        ("compare airport --scheduler 127.0.0.1", "is like tcp://HOST:PORT"),
        ("compare routes --count 0", "count must be at least 1"),
        ("compare routes --draws recorded", "'routes-0' has no recorded draws"),
        ("compare search15 --draws real", "unknown draws 'real'"),
        ("compare airport --table a.csv", "must end in .tex or .md"),
        ("compare airport --method bgs,rr", "written as LABEL=AGENT"),
        ("compare airport --agents bgs --method bgs=rr", "'bgs' is given twice"),
        ("compare airport --agent-time-limit -1", "agent_time_limit must be at least 0"),
        ("rollout airport --draws recorded", "has no recorded draws"),
        ("rollout search15 --draws model --draw 0", "cannot go with --draws model"),
        ("explain airport --agent user_agents:Faulty", "failed on airport: ZeroDivisionError"),
        ("solve routes:size=3", "unknown option 'size'"),
        ("solve airport --time-limit nan", "time_limit must be a finite number"),
        ("rollout airport --draw 0", "0 recorded draws"),
        ("train airport --out run --reward dense", "unknown reward 'dense'"),
        ("generate nothing --out x", "unknown family 'nothing'"),
    ],
)
def test_mistakes_get_one_line_on_standard_error(cope, arguments, message):
    result = cope(*arguments.split(), status=1)
    assert message in result.stderr.splitlines()[-1] and result.stdout == ""


@pytest.mark.parametrize(
    "arguments",
    [
        "compare airport --agents=user_agents:Faulty --table=file/t.md",
        "compare airport --agents=user_agents:Faulty --plot=file/p.png",
        "compare airport --agents=user_agents:Faulty --out=file/study",
        "compare airport --agents=user_agents:Faulty --out=taken",
        "explain airport --agent=user_agents:Faulty --plot=file/p.png",
        "rollout airport --agent=user_agents:Faulty --plot=file/p.gif",
        "generate routes --count=1000000 --out=file",
        "train airport --out=taken",
    ],
)
def test_outputs_are_tried_before_any_work(cope, tmp_path, arguments):
    (tmp_path / "file").touch()
    (tmp_path / "taken" / "results.csv").mkdir(parents=True)
    (tmp_path / "taken" / "tensorboard").touch()
    result = cope(*arguments.split(), status=1)
    assert "cannot" in result.stderr and result.stderr.count("\n") == 1 and not result.stdout


@pytest.mark.parametrize(
    ("arguments", "file"),
    [
        ("compare --agents={} --table=t.md", "t.md"),
        ("compare --agents={} --plot=p.png", "p.png"),
        ("compare --agents={} --out=s", "s/results.json"),
        ("compare --agents={} --out=s", "s/journal.jsonl"),
        ("explain --agent={} --plot=p.png", "p.png"),
        ("rollout --agent={} --plot=p.png", "p.png"),
    ],
)
def test_results_are_printed_though_an_output_fails_later(cope, arguments, file):
    agent = f"user_agents:Blocking:file={file}"
    result = cope(*arguments.format(agent).split(), "airport", "--json", "--overwrite", status=1)
    assert f"{file}: cannot write" in result.stderr and '"success"' in result.stdout
    assert json.loads(result.stdout)


def test_awkward_names_stay_text(cope, tmp_path):
    def svg_text(name):
        return " ".join(ElementTree.parse(tmp_path / name).getroot().itertext())

    processes = [Process(2, 9, [name], name) for name in [*AWKWARD, "\x1b[2J"]]
    instance = Instance(processes, {process.name: Action(8) for process in processes}, "$x^$")
    files = [f"{name}.json" for name in AWKWARD]
    for file in files:
        instance.save(tmp_path / file)
    printed = cope("compare", *files, "--agents=de-bgs", "--out=study", "--plot=study.svg").stdout
    cope("rollout", files[0], "--agent=de-bgs", "--plot=episode.svg")
    for text in (printed, svg_text("study.svg"), svg_text("episode.svg")):
        assert all(name in text for name in AWKWARD)
    assert "\\x1b[2J" in cope("rollout", files[0], "--agent=de-bgs").stdout
    with (tmp_path / "study" / "results.csv").open() as stream:
        assert [row["instance"] for row in csv.DictReader(stream)] == [
            "$x^$",
            "[bold]",
            "'=1+1",
            "<b>",
        ]


def test_help_imports_nothing_slow():
    code = "import sys, cope_agents.cli.main; print({'numpy', 'numba', 'torch'} & set(sys.modules))"
    assert run_python(code) == "set()"


@pytest.mark.parametrize("terminal", ["1", "0"])
def test_compiling_shows_progress(monkeypatch, capsys, terminal):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setitem(progress._QUIET_SECONDS, "compiling", -1)
    with command():
        for module in ("cope_gym.kernel.batch", "cope_agents.baselines.solver.search", "my_agent"):
            numba.njit(FunctionType((lambda: 1).__code__, {"__name__": module}))()
    said = capsys.readouterr().err
    assert said.count("Compiling for this machine") == 1
    assert set(re.findall(r"compiling ([a-z ]*[a-z])", said)) == {
        "the environment",
        "the exact solver",
    }
