"""Tables of runs, however they are written. A warning that no test expects is an error."""

import bz2
import gzip
import io
import json
import lzma
import random
import re
import shlex
import warnings
import zipfile

import pytest

from cope_agents.portfolio.logs import files
from cope_agents.portfolio.logs.read import read_log
from cope_gym import CopeError
from sample_log import LONG, RIGHT, ROWS, told

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def long(header, row):
    """`LONG`, with each row written by `row(number, run, process, time, status)`."""
    return "\n".join([header, *(row(k, *cells) for k, cells in enumerate(ROWS))])


def headed(header):
    return LONG.replace("run,process,time,status", header)


def worded(ok, timeout, crash):
    return LONG.replace("ok", ok).replace("timeout", timeout).replace("crash", crash)


def wide(header, *starts, end=""):
    rows = "4.5,timeout", "timeout,1.125", "crash,30"
    return "\n".join([header, *(a + b + end for a, b in zip(starts, rows, strict=True))])


def zipped(text):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("logs/runs.csv", text)
    return data.getvalue()


RECORDS = [dict(zip(["task", "solver", "time", "status"], row, strict=True)) for row in ROWS]
PAIRS = "t1,4.5,ok,60,timeout\nt2,60,timeout,1.125,ok\nt3,1,crash,30,ok"
TABLES = {
    "plain": LONG,
    "names": headed("Instance ID,solver_name,CPU time (s),Result"),
    "more names": headed("benchmark,Algorithm,wall-clock time,runstatus"),
    "SAT words": worded("UNSAT", "TIME LIMIT", "Segfault"),
    "Fast Downward's words": worded("success", "search-out-of-time", "translate-out-of-memory"),
    "StarExec's words": worded(
        "complete,sat", "timeout (cpu),starexec-unknown", "memout,-"
    ).replace("status", "status,result"),
    "exit codes": worded("0", "124", "-11").replace("status", "exit_code"),
    "only errors": worded("", "timeout", "MemoryError").replace("status", "error"),
    "flags": worded("0,0", "1,0", "0,1").replace("status", "timed_out,crashed"),
    "a flag and words": worded("1,x", "0,y", "0,oom").replace("status", "solved,status"),
    "no time unless solved": LONG.replace(",60,", ",NA,").replace("0.25", "-1"),
    "pandas": long(",Unnamed: 0,task,planner,runtime,status", "{0},{0},{1},{2},{3},{4}".format),
    "numbered rows": long("id,task,planner,runtime,status", "{},{},{},{},{}".format),
    "R": long('"task" "planner" "time" "status"', '"{}" "{}" "{}" {} "{}"'.format),
    "domains": long("domain,problem,planner,time,status", "{1},p01,{2},{3},{4}".format),
    "units": LONG.replace("4.5", "4.5 s").replace(",30,", ",0 days 00:00:30,"),
    "wide": wide("task,a,b", "t1,", "t2,", "t3,"),
    "no names for runs": wide("a,b", "", "", ""),
    "counters": wide(",Unnamed: 0,task_id,a,b", "7,0,1,", "2,1,5,", "4,2,9,"),
    "R's counters": wide('"","X",...3,a,b', '"1",1,1,', '"2",2,2,', '"3",3,3,'),
    "competition": wide("hash,a,b,vresult,author", "0f,", "12,", "3e5,", end=",unknown,Ng"),
    "Lab's markup": '|| total_time | a | b |\n| ""p1"" | **4.5** | - |\n| ""p2"" | - | 1.125 |\n'
    '| ""p3"" | oom | 30 |',
    "statuses beside times": "task,a_time,a_status,a_memory,b time,b status\n"
    "t1,4.5,ok,9,60,timeout\nt2,60,timeout,9,1.125,ok\nt3,1,crash,9,30,ok",
    "a pivot": wide(",time,time\nsolver,a,b\ntask,,", "t1,", "t2,", "t3,"),
    "a pivot of statuses": ",time,,status,\nsolver,a,b,a,b\ntask\n"
    "t1,4.5,60,ok,timeout\nt2,60,1.125,timeout,ok\nt3,1,30,crash,ok",
    "typed loosely": "```csv\n" + LONG.replace("t1,b", "T1.,b").replace("crash", "Crash.") + "```",
    "an index at the end": "a,b,\n4.5,timeout,0\na,b,\ntimeout,1.125,1\ncrash,30,2",
    "a row of units": headed("run,process,time,status\n,,[s],-"),
    "a file for each row": long("file,task,solver,time,status", "{}.log,{},{},{},{}".format),
    "a measured error": LONG.replace("ok", "ok,1").replace("h", "h,0.5").replace("us", "us,error"),
    "processes above measures": "task,a,,b,\n,time,status,time,status\n" + PAIRS,
    "the same, labelled below": "My runs\n,a,a,b,b\ntask,time,status,time,status\n" + PAIRS,
    "a measure above processes": wide("task,time (s),\n,a,b", "t1,", "t2,", "t3,"),
    "other measures beside times": "task,a_time,a_nodes,b_time,b_nodes\n"
    "t1,4.5,7,timeout,9\nt2,timeout,8,1.125,9\nt3,crash,1,30,4",
    "BenchExec": "tool\t\t\ta\ta\tb\tb\nrun set\t\t\tall\tall\tall\tall\n"
    "c/\t\t\tstatus\tcputime (s)\tstatus\tcputime (s)\n"
    "t.yml\treach\tfalse\tfalse(unreach-call)\t4.5\tTIMEOUT\t60\n"
    "t.yml\toverflow\tfalse\tTIMEOUT (true)\t60\tfalse\t1.125\n"
    "u.yml\treach\ttrue\tSEGMENTATION FAULT\t1\ttrue\t30",
    "false as an answer": worded("false,false", "timeout,true", "crash,true").replace(
        "status", "verdict,expected"
    ),
    "records in JSON": json.dumps(RECORDS),
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)),
    "a SAT solver's last line": worded("s SATISFIABLE", "s UNKNOWN", "crash").replace(
        "30,s SATISFIABLE", "30,s OPTIMUM FOUND"
    ),
    "the shell's time, GNU's, and a bound": headed("run,prover,real,status")
    .replace("4.5", "0m4.500s")
    .replace(",30,", ",0:30.00,")
    .replace("0.25", "<0.01"),
    "processes in brackets": "task,time (a),status (a),time (b),status (b)\n" + PAIRS,
    "measures in camel case": "task,aTime,aStatus,bTime,bStatus\n" + PAIRS,
    "colours": worded("\x1b[1;32mok\x1b[0m", "timeout", "crash"),
    "zip": zipped(LONG),
    "bzip2": bz2.compress(LONG.encode(), 1),
    "gzip": gzip.compress(LONG.encode()),
    "xz": lzma.compress(LONG.encode("utf-16")),
}


@pytest.mark.parametrize("table", TABLES)
def test_ordinary_tables_are_read_without_a_word(read, table):
    log = read(TABLES[table])
    assert told(log) == RIGHT and log.paired and log.problem.tolist() == [0, 1, 2]


def test_options_name_any_column_and_any_word(read):
    text = worded("good", "slow", "7").replace("run,process,time,status", "job,who,took,how")
    columns = {"run_column": "job", "process_column": "WHO", "time_column": "took"}
    means = ["good=solved", "Slow=stopped", "7.0=failed"]
    log = read(text, status_column="how", means=means, **columns)
    assert told(log) == RIGHT
    assert log.columns == {"process": "who", "time": "took", "run": "job", "status": "how"}
    marked = "task,a,b,size\nt1,4.5,,1\nt2,NaN,1.125,2\nt3,-1,30,3"
    assert told(read(marked, means={-1: "failed", "blank": "stopped"}, ignore="size")) == RIGHT
    assert list(told(read(marked, keep="size", ignore=["a", "b"]))) == ["size"]
    log = read(LONG, ignore="A")
    assert (told(log), log.left_out) == ({"b": RIGHT["b"]}, ("a",))


def test_a_status_that_means_a_number_leaves_equal_times_alone(read):
    log = read("solver,time,status\na,137,0\na,5,137", means=["0=solved", "137=failed"])
    assert told(log) == {"a": [137, "failed"]}


def test_processes_may_have_names_that_other_columns_have(read):
    log = read("task,x,gpu,heuristic\np,7,1,2\nq,3,5,6")
    assert told(log) == {"x": [7, 3], "gpu": [1, 5], "heuristic": [2, 6]}
    assert read("task,cpu,gpu\np,7,1").names == ("cpu", "gpu")


SIZES = "task,n,a\n" + "".join(f"t{k},{k * k % 7 + 3},{k}.5\n" for k in range(9))
EXTRA = "task,solver,time,{0}\nx,a,1,{1}\nx,b,2,{2}\ny,a,3,{1}\ny,b,4,{1}\nz,a,5,{2}\nz,b,61,{1}"
ANSWERS = "task,solver,time,result,{}\nx,a,1,sat,unsat\nx,b,2,unsat,unsat"


def keywords(options):
    found = {}
    for name, value in re.findall(r"--([\w-]+)[=\0]([^\0]*)", "\0".join(shlex.split(options))):
        found.setdefault(name.replace("-", "_"), []).append(value)
    return {k: v[0] if k in ("cutoff", "decimal", "sheet") else v for k, v in found.items()}


@pytest.mark.parametrize(
    ("text", "warning", "ways"),
    [
        (",a,b\nt1,8.5,2\nt2,,4\nt3,NaN,NA", r"blank or absent \(3\)", 3),
        ("task,solver,time\n1,a,2\n1,b,3\n2,a,4", r"blank or absent \(1\)", 3),
        ("task,a,b\nx,1.5,300\ny,300,7\nz,300,300", "4 solved runs took 300", 2),
        ("task,a,b\nx,1.5,60.1\ny,60.2,7\nz,60.3,9", "took 60.3, or nearly", 2),
        ("task,n,a\nx,1,2.5\ny,2,9\nz,3,4", "'n' looks like a counter", 2),
        ("task,n,a\nx,1,2.5\ny,0,9\nz,0,4", "'n' looks like a flag", 2),
        ("task,a,b\n" + "x,4,oom\n" * 10, "'a' looks like a flag or a setting", 2),
        (SIZES, "'n' looks like a counter or a size", 2),
        ("a,b\n12,5\n7,3", "'a' was taken for no process", 2),
        ("task,a,VBS\nx,1,1", "'VBS' was taken for no process", 2),
        ("a,b\n1.5,1\n2.5x,2", "'a' was taken for no process", 0),
        ("task,a,b,how\nx,1,2,ok\ny,3,4,crash", "'how' .* looks like a status", 2),
        (headed("run,process,time,how"), "'how' .* looks like a status", 2),
        ("solver,time,status,valid\na,1,ok,true\na,.5,ok,false", "'valid' .* like a status", 2),
        ("solver,time,status,check\na,1,ok,ok\na,2,ok,wrong", "'check' .* like a status", 2),
        ("solver,time,status,valid\na,1,ok,1\na,.5,ok,0", "'valid' .* like a status", 0),
        (EXTRA.format("signal", 0, 9), "'signal' .* like a status", 0),
        (EXTRA.format("plan_length", 12, ""), "'plan_length' .* like a status", 2),
        ("task,a_time,a_cost,b_time,b_cost\nx,1,7,2,-1", "'cost' .* like a status", 2),
        (EXTRA.format("limit", 60, 60), "'limit' .* like a time limit", 2),
        ("task,solver,build,seed,time\nx,a,old,7,1\nx,a,new,9,2", "tell processes apart", 2),
        ("solver,search_time,translate_time\na,1,2", "not from 'translate_time'", 2),
        ("task,a,a mem\nx,1.5,2.5", "'a mem' looks like another measure", 2),
        ("task,a,b\nx,0,7.25\ny,0,7.5\nz,9,0", "3 times are 0", 2),
        ("," + ",".join(f"p{k}.cnf" for k in range(11)) + "\na" + ",1.5" * 11, "transpose it", 0),
        ("domain,task,a\nd,x,1.5\n,y,2\ne,x,3\n,y,4", "'domain' has empty cells", 0),
        ("task,a\nx,1\nPAR2,1", "is no run", 0),
        ("task,a\nx,1\n# y,1", "is no run", 0),
        ("solver,time,result\na,1,x", "'result' .* looks like a status", 0),
        ("task,a_time,a_status,b_time\nx,1,ok,2", "'b' has no status", 1),
        (ANSWERS.format("expected"), "'result' and 'expected' give opposite", 1),
        (ANSWERS.format("status"), "'result' and 'status' give opposite", 1),
        ("solver,cpu,wall\na,1,2", "from 'cpu', not from 'wall'", 2),
        ("task,a_cpu,a_wall\nx,1,2", "from 'cpu', not from 'wall'", 2),
        ("task,a (s),b (ms)\nx,1.5,2", "different units", 0),
        ("task,solver,time_ms,timeout\nx,a,9,60", "'timeout' may not be in the times' unit", 0),
        ("solver,time,solved\na,1,0\na,9,1", "ended early", 2),
        ("solver,time,status\na,,ok\na,9,ok\na,,oom", "have no time", 0),
        ("task,solver,time\nx,a,1\nx,a,2", "count as repetitions", 0),
        ("task,solver,threads,time\nx,a,1,1\nx,a,4,2", "count as repetitions", 1),
        ("task,solver,method,time\nx,a,min,1\ny,a,max,2", "'method' was taken for no part", 0),
        ("task,solver,time\nx,a,1\ny,b,2\nz,a,oom\nw,b,oom\nv,b,-\nu,a,-", "share a problem", 0),
        ("job,who,took\nx,a,1\nx,b,2", "'who' .* may name the processes", 2),
        ("task,a,b\nx,1,\ny,2,", "'b' has no runs", 0),
        ("task,solver,time\nx,a,1\nX,a,2", "'x' and 'X' look alike", 0),
        ("solver,time\na,1\na.,2", "'a' and 'a.' look alike", 0),
        (headed("job,process,time,status"), "'job' .* not paired", 2),
        ("task,a\nx,1\nGeometric mean (1),1", "is no run", 0),
    ],
)
def test_what_is_ambiguous_gets_a_warning_whose_advice_settles_it(read, text, warning, ways):
    with pytest.warns(UserWarning) as said:
        log = read(text)
    assert [str(each.message).partition("runs.csv: ")[2] for each in said] == list(log.doubts)
    (doubt,) = (doubt for doubt in log.doubts if re.search(warning, doubt))
    for way in range(ways):
        options = keywords(doubt.partition("; settle it with ")[2].split(" or ")[way])
        with warnings.catch_warnings(action="ignore"):
            assert options and doubt not in read(text, **options).doubts


@pytest.mark.parametrize("none", ["", "-1", "inf"])
def test_a_cost_can_say_whether_there_is_a_plan(read, none):
    log = read(f"solver,time,cost\na,1,0\na,2,7.5\na,9,{none}", status_column="cost")
    assert told(log) == {"a": [1, 2, "stopped"]}


def test_a_column_that_divides_the_problems_is_proposed_for_their_name(read):
    with pytest.warns(UserWarning, match="--run-column task --run-column data$"):
        read("task,data,solver,time\nx,1,a,1\nx,2,a,2\ny,3,a,3\ny,4,a,4")


def test_a_wrong_answer_is_no_solution(read):
    with pytest.warns(UserWarning):
        assert told(read(ANSWERS.format("expected"))) == {"a": ["failed"], "b": [2]}


@pytest.mark.parametrize(
    ("text", "solved"),
    [
        (
            "task\twho\ttime\tstatus\nx\ta\t1,234\tit's fine\ny\ta\t2,345\tit's fine\nz\ta\t-1\tQ",
            [2],
        ),
        ("task,solver,time,status\nx,a,1,ok\ny,a,-1,ok\nz,a,DNS,ok\nw,a,2,\nv,a,3,ZK", [1]),
        ("task,a,b\nx,1.5,gave up\ny,-1,2\nz,n.f.,3", [1, 2]),
        ("task,solver,took,n\nx,a,0.9,1\ny,a,1.9,1", [2]),
        ("task,runtime\nx,0.9", [1]),
        ("solver,time,status\na,1,ok\na,2,odd\u200d\a word", [1]),
        ("solver,time,exit\na,1,10\na,2,20\na,3,20\na,9,0", [3]),
        ("solver,time,status\na,1,SOLVED_WELL\na,2,SOLVED_BADLY\na,3,not_quite_solved", [2]),
        ("task,seed,solver,cores,time\nx,1,a,1,1\nx,1,a,2,2", [1, 1]),
        ("solver,time,status\na,1,ok\n" + "".join(f"a,{k},node{k}\n" for k in range(2, 99)), [98]),
    ],
)
def test_one_refusal_gives_a_command_that_works(cope, tmp_path, text, solved):
    (tmp_path / "my runs.csv").write_text(text)
    refusal = cope("fit", "my runs.csv", "--out", "a.json", "--holdout", 0, "--json", status=1)
    program, *words = shlex.split(refusal.stderr.splitlines()[-1])
    log = json.loads(cope(*words).stdout)["log"]
    assert (program, [each["solved"] for each in log["processes"]]) == ("cope", solved)


def test_only_a_large_log_shows_progress(tmp_path, monkeypatch):
    (path := tmp_path / "runs.csv").write_text(LONG)
    read_log(path, False, (shown := []).append)
    monkeypatch.setattr("cope_agents.portfolio.logs.read._QUIET_BYTES", 10)
    read_log(path, False, lambda stage, *_: shown.append(stage))
    assert [*dict.fromkeys(shown)] == ["opening the log", "reading the log", "reading times"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (worded("ok", "timeout", "odd"), {}, r"line 6, column 4 \('status'\): .*'odd' is unknown"),
        (worded("0", "1", "1"), {}, "line 2, column 4 .* '0', '1' are unknown"),
        (worded("", "timeout", "crash"), {}, "line 2, column 4 .* an empty cell is unknown"),
        (worded("10", "0", "1").replace("status", "exitcode"), {}, "'10' is unknown"),
        (LONG.replace("4.5", "-1"), {}, "line 2, column 3 .* cannot be negative"),
        ("task,solver,accuracy\nx,a,0.9", {}, "'solver' belongs to a long table"),
        ("task,runtime\nx,0.9", {}, "'runtime' belongs to a long table"),
        ("solver,p,q,r,s,t,u\na,1,2,3,4,5,6", {}, "transpose it$"),
        ("task,a,b\nx,1,2\ntask,b,a\ny,3,4", {}, "line 3: this header differs"),
        ("task,a,b\nx,1:30,1", {}, "line 2, column 2 .* is no time"),
        ("task,a,b\nx,2 min,1\ny,3 min,2", {}, "line 2, column 2 .* are no time"),
        ("task,seed,solver,time\nx,1,a,1\nx,1,a,2", {}, "line 3, .* also on line 2"),
        ("task,a\nx,\ny,NA", {}, "no run has a time"),
        (LONG, {"status_column": "stauts"}, "did you mean 'status'"),
        (LONG, {"ignore": "c"}, "unknown column or process to ignore 'c'"),
        (LONG, {"sheet": "x"}, "only a workbook"),
        (gzip.compress(LONG.encode(), mtime=0)[:-9], {}, "cannot unpack"),
        (b"PK\3\4 damaged", {}, "cannot be read as an .xlsx"),
        (b"SQLite format 3\0 damaged", {}, "cannot be read as a database"),
        (b"\xd0\xcf\x11\xe0", {}, "save it as plain .xlsx"),
        ("OMPL version 2.0.1\n", {}, "ompl_benchmark_statistics"),
        ('{"processes": []}', {}, "'processes' is no run"),
        ('{"x": {}, "x": {}}', {}, "'x' comes twice"),
        ("@relation r\n@attribute a string\n", {}, "and then @DATA"),
    ],
)
def test_what_cannot_be_understood_is_refused_with_its_cause(read, text, options, message):
    with pytest.raises(CopeError, match=r"runs\.csv: .*" + message):
        read(text, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutof": 1}, "did you mean 'cutoff'"),
        ({"means": "x"}, "WORD=OUTCOME"),
        ({"means": "x=crashed"}, "unknown outcome 'crashed'"),
    ],
)
def test_bad_options_are_named(read, options, message):
    with pytest.raises(CopeError, match=message):
        read(LONG, **options)


def test_a_packed_log_is_limited_by_what_it_unpacks_to(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_LOG_BYTES", 2**20)
    with pytest.raises(CopeError, match="unpacks to more than the limit of 1 MiB"):
        read(gzip.compress(b"a,1\n" * 2**19))


def test_a_competitions_limit_and_penalty_are_no_solutions(read):
    source = random.Random(0)
    times = [
        [source.choice([5000, 10000, source.uniform(0, 4999)]) for _ in "ab"] for _ in range(60)
    ]
    text = "hash,a,b,top\n" + "\n".join(
        f"h{k},{a},{b},{min(a, b)}" for k, (a, b) in enumerate(times)
    )
    with pytest.warns(UserWarning) as said:
        log = read(text)
    assert "'top' looks like the best of the others" in str(said[0].message)
    assert "exactly 5000 or more" in str(said[1].message) and len(said) == 2
    right = [a if a < 5000 else "stopped" for a, _ in times]
    assert told(log)["a"] == right == told(read(text, cutoff=5000, ignore="top"))["a"]


@pytest.mark.parametrize("seed", range(12))
def test_times_that_follow_no_limit_raise_no_doubt(read, seed):
    source = random.Random(seed)
    law = [lambda: source.uniform(0, 100), lambda: source.lognormvariate(2, 2)][seed % 2]
    digits = seed // 2 % 3
    rows = [f"t{k},{law():.{digits}f},{law():.{digits}f}" for k in range([30, 500][seed // 6])]
    assert not read("\n".join(["task,a,b", *rows])).outcomes.any()


@pytest.mark.parametrize(
    "text",
    [
        "task,rep,solver,time\nx,1,a,1\nx,2,a,2\ny,1,a,3\nx,2,b,5\nx,1,b,4\ny,1,b,6",
        "task,run,solver,time\nx,1,a,1\nx,2,a,2\ny,1,a,3\nx,1,b,4\nx,2,b,5\ny,1,b,6",
        "task,seed,solver,time\nx,11,a,1\nx,12,a,2\ny,13,a,3\nx,14,b,4\nx,15,b,5\ny,16,b,6",
        "task,seed,a,b\nx,1,1.0,4\nx,2,2,5\ny,1,3,6",
    ],
)
def test_repetitions_are_runs_of_one_problem(read, text):
    log = read(text, keep=["a", "b"] if "a,b" in text else None)
    assert told(log) == {"a": [1, 2, 3], "b": [4, 5, 6]} and log.groups.tolist() == [0, 0, 1]


def test_runs_without_names_are_not_paired_and_configurations_are_processes(read):
    log = read("solver,config,time\ns,fast,1\ns,fast,2\ns,slow,3")
    assert told(log) == {"s fast": [1, 2], "s slow": [3, "missing"]} and not log.paired


def test_the_cutoff_comes_from_the_log_unless_it_is_given(read):
    text = "task,solver,time,timeout\nx,a,600,60\ny,a,20,20\nz,a,40,60"
    log = read(text)
    assert told(log) == {"a": ["stopped", "stopped", 40]} and log.deadline(None) == 60
    assert log.times.ravel().tolist() == [60, 20, 40]
    assert told(read(text, cutoff=30)) == {"a": ["stopped"] * 3}
    with pytest.warns(UserWarning, match="stopped at 60, so nothing is known"):
        assert log.deadline(90) == 90
    assert read(text.replace("time,timeout", "time_ms,timeout (s)")).cutoff == 60_000
    assert read("task,timeout,astar_h,beam_search\nx,60,60,1").cutoff == 60  # These are no units.
    log = read("task,timeout,a,b\nx,60,60,1\ny,20,25,2")
    assert (told(log), log.cutoff) == ({"a": ["stopped"] * 2, "b": [1, 2]}, 60)
