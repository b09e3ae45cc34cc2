"""A stored row is reused only for the same instance, agent and settings."""

import json
import os
import random
import shutil
import subprocess
import sys
import warnings
from itertools import product

import pytest

import cope_agents.adapters.registry
import user_agents
from cope_agents import compare, make
from cope_agents.baselines.ppo.weights import load_weights
from cope_agents.baselines.solver.engine import Engine
from cope_gym import CopeError, Instance, Process, make_family
from cope_gym.files.atomic import write_atomically
from helpers import DATA
from user_agents import Picks

RELEASED = DATA / "released"


def successes(report):
    return [row["success"] for row in report["results"]]


def resumed(out, agents, source="routes", **options):
    """The scores, and whether any job was done."""
    journal = out / "journal.jsonl"
    before = journal.read_text() if journal.exists() else ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        report = compare(source, agents, **{"count": 2, "out": out} | options)
    assert journal.read_text().startswith(before) and not report["errors"]
    return successes(report), journal.read_text() != before


@pytest.mark.parametrize(
    "choices",
    [
        lambda: (Picks(0), Picks(-1)),
        lambda: ("bgs", "de-bgs"),
        lambda: ("k-bounded-dp:k=0", "k-bounded-dp:k=0:deadline=latest"),
        lambda: (make("mcts:rollouts=2"), make("mcts", rollouts=3)),
        lambda: ("user_agents:Picks:which=0", "user_agents:Picks:which=-1"),
        lambda: (["bgs", "de-bgs"], ["bgs"]),
        lambda: ("de-bgs", ["bgs", "rr"]),
    ],
)
def test_another_agent_under_the_same_label_is_scored_again(tmp_path, choices):
    first, second = ({"mine": agent} for agent in choices())
    truths = [successes(compare("routes", agents, count=2)) for agents in (first, second)]
    assert truths[0] != truths[1]
    assert resumed(tmp_path, first) == (truths[0], True)
    assert resumed(tmp_path, second)[0] == truths[1]
    assert successes(json.loads((tmp_path / "results.json").read_text())) == truths[1]
    assert resumed(tmp_path, {"mine": choices()[0]}) == (truths[0], False)


def test_rows_of_a_replaced_agent_leave_the_results_with_a_warning(tmp_path):
    compare("routes", {"mine": Picks(0)}, count=3, out=tmp_path)
    with pytest.warns(UserWarning, match="'mine' is not known to be the agent"):
        latest = compare("routes", {"mine": Picks(-1)}, count=1, out=tmp_path)
    compare("routes", "bgs", count=1, out=tmp_path)
    rows = json.loads((tmp_path / "results.json").read_text())["results"]
    assert [row for row in rows if row["agent"] == "mine"] == latest["results"]


MODULE = """
import functools, random, threading
import edited_helper
CONSTANT, LOCK = 0, threading.Lock()
@functools.cache
def cached(): return 0
def closure(value): return lambda: value
enclosed = closure(value=0)
class Base:
    @property
    def shift(self): return 0
class Mine(Base):
    deterministic, attribute = True, 0
    def __init__(self):
        self.unseeded, self.names = random.Random(), {"a", "b", "c"}
    def act(self, state, default=0):
        import edited_late
        total = CONSTANT + cached() + enclosed() + self.shift + self.attribute + default + 0
        with LOCK:
            return state.legal_actions()[total + edited_helper.pick() + edited_late.PICK]
"""
FILES = {"edited": MODULE, "edited_helper": "def pick(): return 0", "edited_late": "PICK = 0"}


@pytest.mark.parametrize(
    "edit",
    [
        "CONSTANT, LOCK = 0",
        "cached(): return 0",
        "shift(self): return 0",
        "attribute = True, 0",
        "default=0",
        "value=0",
        "default + 0",
        "pick(): return 0",
        "PICK = 0",
    ],
)
def test_edited_code_is_scored_again(tmp_path, monkeypatch, edit):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def score(replacement):
        for name, text in FILES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(edit, replacement))
            sys.modules.pop(name, None)
        return resumed(tmp_path / "study", "edited:Mine")

    first, _ = score(edit)
    assert score(edit) == (first, False)
    assert score(edit[:-1] + "-1") == (successes(compare("routes", {"": Picks(-1)}, count=2)), True)


RARELY = """
import importlib, runpy, sys
class Mine:
    deterministic = True
    def act(self, state):
        return state.legal_actions()[%s if state.instance.name == "routes-1" else 0]
"""


@pytest.mark.parametrize(
    ("file", "reach"),
    [
        ("own/lab/deep/k.py", "importlib.import_module('lab.deep.' + 'k').K"),
        ("own/a-b/k.py", "runpy.run_path(sys.path[1] + '/a-b/k.py')['K']"),
        ("elsewhere/k.py", "__import__('k').K"),
        ("own/k.txt", "int(open(sys.path[1] + '/k.txt').read()[3:])"),
    ],
)
def test_an_edit_that_the_replayed_row_would_not_show_is_seen(tmp_path, monkeypatch, file, reach):
    files = {"own/lab/__init__.py": "", "own/lab/mine.py": RARELY % reach, file: "K = CHOICE"}
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def score(choice, project):
        for name, text in files.items():
            write_atomically(project / name, text.replace("CHOICE", choice), overwrite=True)
        for module in [name for name in sys.modules if name.split(".")[0] in ("lab", "k")]:
            del sys.modules[module]
        with monkeypatch.context() as patch:
            for folder in ("own", "elsewhere"):
                patch.syspath_prepend(project / folder)
            return resumed(tmp_path / "study", "lab.mine:Mine")

    before, _ = score("0", tmp_path / "project")
    assert score("0", tmp_path / "project") == (before, False)
    after, _ = score("-1", tmp_path / "project")
    assert after[0] == before[0] and after[1] != before[1]
    assert score("0", tmp_path / "copy") == (before, True)  # Though the original is unchanged.


HOLDER = """
import functools, json, mmap, os, threading
with open("weights.json") as file: LOADED = json.load(file)
SETTINGS, LOCK = {"pick": 0}, threading.Lock()
@functools.cache
def setting(): return SETTINGS["pick"]
def mapped():
    with open("weights.json", "r+b") as file: return int(mmap.mmap(file.fileno(), 0).read())
class Mine:
    deterministic = True
    def __init__(self): self.pick, self.names = int(os.environ["PICK"]), {"a", "b", "c"}
    def act(self, state):
        with LOCK: return state.legal_actions()[%s if state.instance.name == "routes-1" else 0]
"""


@pytest.mark.parametrize("reach", ["LOADED", "setting()", "self.pick", "mapped()"])
def test_a_named_agent_is_known_by_what_it_holds_and_reads(tmp_path, monkeypatch, reach):
    (tmp_path / "holder.py").write_text(HOLDER % reach)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    for pick, worked in (0, True), (0, False), (-1, True):
        (tmp_path / "weights.json").write_text(str(pick))
        monkeypatch.setenv("PICK", str(pick))
        sys.modules.pop("holder", None)
        __import__("holder").SETTINGS["pick"] = pick  # Imported before the study can watch it.
        assert resumed(tmp_path / "study", "holder:Mine")[1] == worked
    del sys.modules["holder"]


SCRIPT = """
import sys, cope_agents, helper
PICK = int(sys.argv[1])
class Mine(helper.Base):
    def act(self, state):
        return state.legal_actions()[PICK * (state.instance.name == "routes-1") + helper.shift()]
cope_agents.compare("routes", {"mine": Mine()}, count=2, out="study")
print(len(open("study/journal.jsonl").readlines()))
"""


def test_a_script_resumes_in_a_new_process_unless_its_arguments_change_the_agent(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "helper.py").write_text("class Base: deterministic = True\ndef shift(): return 0")
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    lines = [
        subprocess.check_output([sys.executable, "script.py", pick], cwd=tmp_path, env=settings)
        for pick in ("0", "0", "-1")
    ]
    assert [*map(int, lines)] == [5, 5, 7]


def test_a_change_that_no_digest_shows_is_found_by_playing_a_row_again(tmp_path, monkeypatch):
    class Outside(Picks):
        def act(self, state):
            return state.legal_actions()[int(os.environ["PICK"])]

    agents, truth = {"mine": Outside(0)}, successes(compare("routes", {"": Picks(-1)}, count=3))
    monkeypatch.setenv("PICK", "0")
    resumed(tmp_path, agents, count=3)
    monkeypatch.setenv("PICK", "-1")
    with pytest.warns(UserWarning, match="no longer scores what it did on 'routes-0'"):
        compare("routes", agents, count=1, out=tmp_path)
    assert resumed(tmp_path, agents, count=3) == (truth, True)  # No older row comes back.
    assert resumed(tmp_path, agents, count=3) == (truth, False)


def test_a_setting_that_is_assigned_while_running_counts(tmp_path, monkeypatch):
    class Late(Picks):
        def act(self, state):
            return state.legal_actions()[user_agents.PICK * (state.instance.name == "routes-1")]

    for pick, worked in (0, True), (0, False), (-1, True):
        monkeypatch.setattr(user_agents, "PICK", pick, raising=False)
        assert resumed(tmp_path, {"mine": Late(0)})[1] == worked


def test_an_agent_that_ignores_its_seed_resumes_while_its_scores_agree(tmp_path, monkeypatch):
    class Unseeded:
        def act(self, state):
            return random.choice(state.legal_actions()) if os.environ["PLAYS"] else None

    random.seed(0)
    for plays, worked in ("yes", True), ("yes", False), ("", True):
        monkeypatch.setenv("PLAYS", plays)
        assert resumed(tmp_path, {"mine": Unseeded()}, "airport", episodes=200)[1] == worked


def test_an_agent_that_changes_as_it_plays_is_still_itself(tmp_path):
    class Counting(Picks):
        calls = 0

        def act(self, state):
            Counting.calls += 1
            return super().act(state)

    assert resumed(tmp_path, {"mine": Counting(0)})[1]
    assert not resumed(tmp_path, {"mine": Counting(0)})[1]


def test_what_cannot_be_read_is_never_reused_and_seeds_count(tmp_path):
    class Holding:
        def __init__(self, held):
            self.held = held

        def act(self, state):
            return state.legal_actions()[0]

    def worked(held):
        return resumed(tmp_path, {"mine": Holding(held)}, episodes=2)[1]

    assert [worked(random.Random(seed)) for seed in (1, 1, 2)] == [True, False, True]
    assert [worked(x for x in ()) for _ in range(2)] == [True, True]


def test_other_padding_is_scored_again(tmp_path):
    make_family("routes")(0).save(tmp_path / "routes-0.json")
    assert resumed(tmp_path / "study", {"mine": Picks(0)}, count=1)[1]
    assert resumed(tmp_path / "study", {"mine": Picks(0)}, tmp_path / "routes-0.json")[1]


def test_other_weights_are_refused_before_a_study_and_during_it(tmp_path):
    weights, file = load_weights(RELEASED / "run"), tmp_path / "policy.npz"
    weights.save(file)
    other = weights._replace(arrays={name: -array for name, array in weights.arrays.items()})

    def replace(what, done, total):
        if done == 3:  # Two stored bounds, and one score.
            other.save(file, overwrite=True)

    options = {"agents": {"mine": f"ppo:path={file}"}, "count": 2, "out": tmp_path / "study"}
    report = compare("routes", report=replace, **options)
    assert len(report["results"]) == 1 and "weights are not" in report["errors"][0]["error"]
    with pytest.raises(CopeError, match="policy of 'mine' differs"):
        compare("routes", **options)


def test_released_ppo_rows_keep_to_the_released_weights(tmp_path, monkeypatch):
    def ppo(version=2):
        return shipped(version=1) if version == 1 else shipped(path=RELEASED / "run")

    shipped = cope_agents.adapters.registry._BUILT_IN["ppo"]
    monkeypatch.setitem(cope_agents.adapters.registry._BUILT_IN, "ppo", ppo)
    study = shutil.copytree(RELEASED / "study-ppo", tmp_path / "study")
    stored = json.loads((study / "results.json").read_text())["results"]
    old = [row["success"] for row in stored if row["agent"] == "ppo"]
    assert resumed(study, "ppo:version=1") == (old, False)
    new = successes(compare("routes", "ppo", count=2))
    assert new != old and resumed(study, "ppo") == (new, True)
    lines = json.loads((study / "results.json").read_text())["summary"]
    assert {line["agent"]: line["instances"] for line in lines} == {
        "ppo:version=1": 2,
        "mine": 2,
        "ppo": 2,
    }
    # Nothing there says what "mine" was.
    assert resumed(study, {"mine": "bgs"}) == (successes(compare("routes", "bgs", count=2)), True)


@pytest.mark.parametrize("damage", ['{"agent": "bgs"}', "[1]", "{"])
def test_a_damaged_line_is_named(tmp_path, damage):
    study = shutil.copytree(RELEASED / "study", tmp_path / "study")
    lines = (study / "journal.jsonl").read_text().splitlines()
    lines[2] = lines[2].replace('"success": 0.57', '"success": "0.57"') if damage == "{" else damage
    (study / "journal.jsonl").write_text("\n".join(lines) + "\n")
    with pytest.raises(CopeError, match="line 3 is damaged"):
        compare("airport", "bgs", out=study)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_journal_that_an_editor_saved_loses_no_row(tmp_path, encoding):
    study = shutil.copytree(RELEASED / "study", tmp_path / "study")
    clean = (journal := study / "journal.jsonl").read_text()
    journal.write_bytes(clean.strip().replace("\n", "\r\n").encode(encoding))
    compare(["airport", "routes"], "random,de-bgs", count=1, out=study)
    assert journal.read_text() == clean


def test_no_two_instances_share_a_row():
    for names in product(["a", "a (2)", "a (3)"], repeat=3):
        instances = [
            Instance([Process({2: k / 8, "never": 1 - k / 8}, 9)], name=name)
            for k, name in enumerate(names, 1)
        ]
        assert successes(compare(instances, "bgs")) == [1 / 8, 2 / 8, 3 / 8]


def test_no_two_sources_share_a_line():
    families = [make_family("routes", num_processes=count) for count in (2, 3)]
    lines = compare(families, "bgs", count=2)["summary"]
    assert [(line["source"], line["instances"]) for line in lines] == [
        ("routes", 2),
        ("routes (2)", 2),
    ]


@pytest.mark.parametrize("optimal", ["optimal", "optimal:time_limit=20"])
def test_optimal_solves_each_instance_once(monkeypatch, optimal):
    truth, made, make_engine = compare("routes", "bgs", count=3), [], Engine.__init__
    monkeypatch.setattr(Engine, "__init__", lambda *a, **k: made.append(1) or make_engine(*a, **k))
    report = compare("routes", ["bgs", optimal], count=3)
    assert len(made) == 3
    assert successes(report)[1::2] == pytest.approx([row["optimum"] for row in truth["results"]])
    assert [row["gap"] for row in report["results"][::2]] == [
        row["gap"] for row in truth["results"]
    ]


def test_the_bound_does_not_depend_on_a_hurried_optimal():
    report = compare("deadends:num_processes=7", "optimal:time_limit=0", count=1)
    (truth,) = compare("deadends:num_processes=7", "optimal", count=1)["results"]
    assert report["results"][0]["optimum"] == truth["optimum"] is not None
