"""Workbooks, ASlib, Lab and OMPL. A warning that no test expects is an error."""

import io
import json
import lzma
import re
import sqlite3
import tarfile
import zipfile
from contextlib import closing
from datetime import timedelta

import numpy as np
import openpyxl
import pytest

import cope_agents
from cope_agents.portfolio.logs.read import read_log
from cope_gym import CopeError
from helpers import IPC
from sample_log import RIGHT, ROWS, told

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ASLIB = IPC.with_name("aslib.tar.xz")


def test_a_workbook_with_a_title_merged_cells_and_durations(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "runs.xlsx"
    book.active.append(["best", 4.5])
    sheet = book.create_sheet("Runs")
    for row in [["May's runs"], [], [None, "Task", "Solver", "Time", "Status"]]:
        sheet.append(row)
    for run, process, time, status in ROWS:
        duration = timedelta(seconds=30) if time == "30" else float(time)
        sheet.append([None, run, process, duration, status])
    for first in (4, 6, 8):
        sheet.merge_cells(f"B{first}:B{first + 1}")
    book.save(path)
    assert told(read_log(path, sheet="runs", decimal="comma")) == RIGHT
    with pytest.warns(UserWarning, match="only the sheet 'Runs' was read"):
        assert told(read_log(path)) == RIGHT
    sheet["D4"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(CopeError, match=r"sheet 'Runs': row 4, column 4 \('Time'\): '#DIV/0!'"):
        read_log(path)


def test_a_merged_cell_holds_for_all_that_it_covers(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "runs.xlsx"
    rows = [["Runs"], ["task", "a", None, "b"], [None, "time", "status", "time", "status"]]
    for row in [
        *rows,
        ["t1", 1.5, "ok", 9, "crash"],
        ["t2", "timeout"],
        ["t3", 2.5, "ok", 3, "ok"],
    ]:
        book.active.append(row)
    for area in "A1:E1", "A2:A3", "B2:C2", "D2:E2", "B5:D5", "E4:E5":
        book.active.merge_cells(area)
    book.save(path)
    assert told(read_log(path)) == {"a": [1.5, "stopped", 2.5], "b": ["failed", "failed", 3]}


ARFF = """% A comment
@RELATION runs
@ATTRIBUTE instance_id STRING
@attribute repetition numeric
@ATTRIBUTE 'algorithm' STRING
@ATTRIBUTE PAR10 NUMERIC
@ATTRIBUTE runstatus {ok , timeout , memout , not_applicable , crash , other}

@DATA
't,\\'1',1,a,4.5,ok
"t,'1",1,b,600,timeout
t2,1,a,?,timeout
t2, 1, 'b', 1.125, ok
t3,1,a,600,other
t3,1,b,30,ok
%
"""
DESCRIPTION = """performance_measures: [PAR10]
maximize: [false]
performance_type:
    - runtime
algorithm_cutoff_time: 60
"""
FOLDS = "@relation cv\n@attribute instance_id string\n@attribute repetition numeric\n"
FOLDS += '@attribute fold numeric\n@data\nt3,1,1\nt2,1,10\n"t,\'1",1,2\nt3,2,10\n'


def test_an_aslib_scenario(tmp_path):
    (tmp_path / "algorithm_runs.arff.xz").write_bytes(lzma.compress(ARFF.encode()))
    assert read_log(tmp_path).cutoff is None
    (tmp_path / "description.txt").write_text(DESCRIPTION)
    (tmp_path / "cv.arff").write_text(FOLDS)
    for path in tmp_path, tmp_path / "algorithm_runs.arff.xz":
        log = read_log(path)
        assert (told(log), log.cutoff, log.folds.tolist()) == (RIGHT, 60, [1, 2, 0])
        assert log.times[0, 1] == log.times[1, 0] == 60
    (tmp_path / "cv.arff").write_text(FOLDS.replace("t2", "t9"))
    with pytest.warns(UserWarning, match="lacks the instance 't2'"):
        assert read_log(tmp_path).folds is None


@pytest.mark.parametrize(
    "description",
    [DESCRIPTION.replace("runtime", "solution_quality"), DESCRIPTION.replace("false", "yes"), None],
)
def test_a_scenario_of_quality_is_refused(read, tmp_path, description):
    if description:
        (tmp_path / "description.txt").write_text(description)
    with pytest.raises(CopeError, match="measures quality"):
        read(ARFF if description else ARFF.replace("PAR10", "accuracy"), "algorithm_runs.arff")


@pytest.mark.skipif(not ASLIB.exists(), reason="ASlib's scenarios are not in this repository")
def test_real_logs_have_the_counts_of_their_own_words(tmp_path):
    with tarfile.open(ASLIB) as archive:
        archive.extractall(tmp_path, filter="data")
    for name, cutoff in ("IPC2018", 1800), ("BNSL-2016", 7200), ("MIP-2016", 7200):
        log, text = read_log(tmp_path / name), (tmp_path / name / "algorithm_runs.arff").read_text()
        counts = [text.count(f",{status}\n") for status in ("ok", "timeout", "memout")]
        assert np.bincount(log.outcomes.ravel(), minlength=3).tolist() == counts
        assert log.cutoff == cutoff and set(log.folds) == set(range(10))


def properties(time="total_time", **shared):
    errors = {"ok": "success", "timeout": "search-out-of-time", "crash": "search-critical-error"}
    return json.dumps(
        {
            f"{process}-{run}": {"id": [process, run], "algorithm": process, "domain": run}
            | {"problem": "p01", "coverage": int(status == "ok"), "error": errors[status]}
            | ({time: float(spent), "search_time": 0.1} if status == "ok" else {"cost": None})
            | shared
            for run, process, spent, status in ROWS
        }
    )


def test_labs_properties(read, tmp_path):
    log = read(properties(planner_time_limit=60.0), "properties")
    assert (told(log), log.cutoff, log.columns["time"]) == (RIGHT, 60, "total_time")
    assert "search_time" in log.left_out and told(read_log(tmp_path)) == RIGHT
    options = ["--overall-time-limit", "30m", "--overall-time-limit", "2m"]
    log = read(lzma.compress(properties("cpu_time", driver_options=options).encode()))
    assert (told(log), log.cutoff) == (RIGHT, 120)
    assert told(read(properties("effort"), time_column="effort")) == RIGHT
    with pytest.warns(UserWarning, match="from 'my_time', not from 'search_time'"):
        assert told(read(properties("my_time"))) == RIGHT
    with pytest.raises(CopeError, match="run 'a-t1', 'total_time': 'soon' is no time"):
        read(properties().replace("4.5", '"soon"'))


def test_in_lab_coverage_decides_and_no_name_is_guessed_at(read):
    runs = [
        {"coverage": 1, "error": "search-out-of-memory", "planner_time": 301, "problem": "total"},
        {"coverage": 1, "error": "success", "planner_time": 1.125, "problem": "Total"},
        {"coverage": 0, "error": "exitcode-232", "problem": "p3"},
        {"coverage": 0, "error": "search-unsolvable", "problem": "p4"},
    ]
    options = ["--overall-time-limit", "30m", "--search-time-limit", "5M"]
    shared = {"algorithm": "a", "domain": "d", "driver_options": options, "status": "?", "ok": 0}
    log = read(json.dumps({str(k): run | shared | {"method": k} for k, run in enumerate(runs)}))
    assert (told(log), log.cutoff) == ({"a": [301, 1.125, "stopped", "failed"]}, 300)
    assert len(log.labels) == 4
    with pytest.warns(UserWarning, match="anytime search"):
        read(properties(**{"cost:all": [9, 7]}))


def moveit(path, settings):
    """Each experiment has two runs of each of its settings, of which the second has no cells."""
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(
            """CREATE TABLE experiments (id, timelimit); CREATE TABLE plannerConfigs (id, name,
            settings); CREATE TABLE runs (experimentid, plannerid, solved, time)"""
        )
        configs = list(dict.fromkeys(each for own in settings for each in own))
        database.executemany("INSERT INTO plannerConfigs VALUES (?, 'RRT', ?)", enumerate(configs))
        for number, own in enumerate(settings):
            database.execute("INSERT INTO experiments VALUES (?, 5)", [number])
            runs = [(number, configs.index(c), *run) for c in own for run in [(1, 2), (None, None)]]
            database.executemany("INSERT INTO runs VALUES (?, ?, ?, ?)", runs)
    return path


def test_ompls_empty_runs_are_unsolved_and_a_fitted_range_is_one_planner(tmp_path, read):
    path = moveit(tmp_path / "a.db", [["range = 0.5", f"range = {k}.37"] for k in (1, 2)])
    right = dict.fromkeys(["RRT range=0.5", "RRT range=fitted"], [2, "stopped"] * 2)
    assert told(read_log(path)) == right == told(read(lzma.compress(path.read_bytes())))
    path = moveit(tmp_path / "b.db", [["goal_bias = 0.1"], ["goal_bias = 0.9"]])
    with pytest.warns(UserWarning, match="'goal_bias' of 'RRT' differs .* plannerid"):
        assert read_log(path).names == ("RRT",)
    assert read_log(path, process_column="plannerid").names == ("0", "1")


def test_ompls_database(tmp_path):
    path = tmp_path / "my runs #1?.db"
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            """CREATE TABLE experiments (id, timelimit);
            INSERT INTO experiments VALUES (1, 5), (2, 5);
            CREATE TABLE plannerConfigs (id, name, settings);
            INSERT INTO plannerConfigs VALUES (1, 'RRT', 'bias = 0;range = 1'),
                (2, 'RRT', 'bias = 1;range = 1'), (3, 'RRT', 'bias = 0;range = 9');
            CREATE TABLE enums (name, value, description);
            INSERT INTO enums VALUES ('status', 5, 'Approximate solution'),
                ('status', 6, 'Exact solution'), ('status', 7, 'Crash');
            CREATE TABLE runs (id, experimentid, plannerid, time, solved, approximate_solution,
                status);
            INSERT INTO runs VALUES (1, 1, 1, 1.125, 1, 0, 6), (2, 1, 1, 5.01, 1, 1, 5),
                (3, 1, 2, 0.5, 0, NULL, 7), (4, 1, 2, 2, 1, 0, 6), (5, 2, 3, 3, 1, 0, 6);"""
        )
    log = read_log(path)
    right = {"RRT bias=0": [1.125, "stopped", 3], "RRT bias=1": ["failed", 2, "missing"]}
    assert (told(log), log.cutoff, log.paired, log.problem.tolist()) == (right, 5, False, [0, 0, 1])
    with closing(sqlite3.connect(path)) as database:
        database.executescript("UPDATE runs SET time = 5.1 WHERE id = 5; DROP TABLE enums")
    with pytest.warns(UserWarning, match="ended after the cutoff of 5"):
        assert told(read_log(path))["RRT bias=0"] == [1.125, "stopped", "stopped"]


def benchmark(path, columns, runs, experiments=("shelf",)):
    """Each run is (experiment, planner, time, ...). Planner 0 is RRT, and planner 1 is EST."""
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(
            f"""CREATE TABLE experiments (id, name, timelimit);
            CREATE TABLE plannerConfigs (id, name, settings);
            INSERT INTO plannerConfigs VALUES (0, 'RRT', ''), (1, 'EST', '');
            CREATE TABLE runs (experimentid, plannerid, time, {columns})"""
        )
        database.executemany("INSERT INTO experiments VALUES (?, ?, 5)", enumerate(experiments))
        database.executemany(f"INSERT INTO runs VALUES (?{', ?' * (len(runs[0]) - 1)})", runs)
    return path


@pytest.mark.parametrize(
    ("column", "yes", "no"), [("success", 1, 0), ("Solved", "true", "false"), ("status", 6, 0)]
)
def test_an_ompl_run_is_solved_only_if_a_column_says_so(tmp_path, column, yes, no):
    runs = [(0, 0, 1, yes), (0, 0, 2, no), (0, 0, 3, None)]
    log = read_log(benchmark(tmp_path / "a.db", column, runs))
    assert told(log) == {"RRT": [1, "stopped", "stopped"]}
    with pytest.raises(CopeError, match=r"run 4, .*'maybe' is unknown as a status"):
        read_log(benchmark(tmp_path / "b.db", column, [*runs, (0, 0, 4, "maybe")]))


def test_an_ompl_database_without_a_known_status_asks_for_its_column(tmp_path):
    path = benchmark(tmp_path / "a.db", "reached", [(0, 0, 1, "true"), (0, 0, 2, "false")])
    with pytest.warns(UserWarning, match="which runs were solved.* --status-column"):
        read_log(path)
    assert told(read_log(path, status_column="reached")) == {"RRT": [1, "stopped"]}


def test_a_schedule_needs_processes_that_share_a_problem(tmp_path):
    runs = [(own, own, 0.2 + k / 20, 1) for own in (0, 1) for k in range(20)]
    path = benchmark(tmp_path / "a.db", "solved", runs, ["shelf", "shelf"])
    with (
        pytest.warns(UserWarning, match="named 'shelf' .* --run-column experiment_name"),
        pytest.raises(CopeError, match=r"no two processes share a problem.*'experimentid'"),
    ):
        cope_agents.schedule(path)
    for way in {"run_column": "experiment_name"}, {"ignore": "experimentid"}:
        assert cope_agents.schedule(path, folds=2, **way).estimates["schedule"]["success"] == 1
    (path := tmp_path / "runs.csv").write_text(
        "task,solver,time\nt1,a,1\nt2,a,timeout\nt2,a,2\nt3,b,3\nt4,b,timeout\n"
    )
    with pytest.warns(UserWarning), pytest.raises(CopeError, match="no two processes share"):
        cope_agents.schedule(path, deadline=5)


def test_a_lab_error_that_is_unknown_is_refused(read):
    for error in "search-unsolvable-within-bound", "driver-critital-error", "exitcode-13":
        assert told(read(properties().replace("search-critical-error", error))) == RIGHT
    text = properties().replace("search-critical-error", "search-gave-up")
    with pytest.raises(CopeError, match=r"run 'a-t3', 'error': .* --means search-gave-up=failed"):
        read(text)
    assert told(read(text, means={"search-gave-up": "failed"})) == RIGHT


@pytest.mark.parametrize(
    ("description", "cutoff"),
    [
        (DESCRIPTION + "algorithm_cutoff_memory: ?\nfeatures_cutoff_time: ? # none\n", 60),
        (DESCRIPTION + "default_steps: [?, ?]\nnote: 'why ?, and how ?'\n", 60),
        (DESCRIPTION.replace("60", "?"), None),
        (DESCRIPTION.replace("PAR10", "?").replace("false", "?").replace("runtime", "?"), 60),
    ],
)
def test_a_question_mark_in_aslibs_description_is_a_value_that_is_not_set(
    read, tmp_path, description, cutoff
):
    (tmp_path / "description.txt").write_text(description)
    log = read(ARFF, "algorithm_runs.arff")
    assert (told(log), log.cutoff) == (RIGHT, cutoff)


def workbook_with_a_formula(result, other_time=2.5):
    """Cell B2 has a formula, and `result` is the XML that follows the cell's name."""
    book, plain, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in ["task", "a"], ["t1", "=3/2"], ["t2", other_time], ["t3", other_time and "timeout"]:
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            part = source.read(name).decode()
            target.writestr(name, re.sub(r'(?<=<c r="B2").*?(?=</c>)', result, part))
    return edited.getvalue()


def test_a_formula_counts_only_if_it_was_computed(read):
    for result, right in (
        ("><f>3/2</f><v>1.5</v>", 1.5),
        (' t="str"><f>""</f><v></v>', "missing"),
    ):
        assert told(read(workbook_with_a_formula(result))) == {"a": [right, 2.5, "stopped"]}
    for result in "><f>3/2</f><v/>", "><f>3/2</f><v>0</v>":  # As openpyxl and XlsxWriter write it.
        with pytest.warns(UserWarning, match="cell B2: .* formulas were never computed"):
            assert told(read(workbook_with_a_formula(result)))["a"][0] == "missing"
        with pytest.raises(CopeError, match="no sheet has a table of times, and formulas"):
            read(workbook_with_a_formula(result, None))
