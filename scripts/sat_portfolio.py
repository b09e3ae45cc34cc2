"""Log two real SAT solvers, find a schedule for them, and run it on fresh formulas.

Needs PySAT: pip install python-sat. docs/real-planners.md describes the example.
"""

import argparse
import csv
import json
import shlex
import sys
from collections import Counter
from importlib.util import find_spec
from itertools import product
from pathlib import Path

from sat.formulas import dimacs
from scipy import stats

import cope_agents

SOLVERS = "minisat22", "kissat404"
PROGRAM = Path(__file__).resolve().parent / "sat" / "solve.py"


def commands(formula: Path) -> dict[str, list[str]]:
    return {name: [sys.executable, str(PROGRAM), name, str(formula)] for name in SOLVERS}


def write_formulas(folder: Path, kind: str, count: int, size: float) -> list[Path]:
    files = [folder / f"{kind}-{number}.cnf" for number in range(count)]
    for file in files:
        file.write_text(dimacs(file.stem, size))
    return files


def write_lone_schedules(folder: Path, deadline: float) -> dict[str, Path]:
    """A schedule of one step times a solver on the same clock that will run it later."""
    files = {name: folder / f"only-{name}.json" for name in SOLVERS}
    for name, file in files.items():
        steps = [{"process": name, "time": deadline}]
        file.write_text(json.dumps({"deadline": deadline, "steps": steps}))
    return files


def log_runs(formulas: list[Path], lone: dict[str, Path], table: Path) -> Counter[str]:
    """Returns how many formulas each solver solved."""
    solved: Counter[str] = Counter()
    with table.open("w", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(["run", "process", "time", "status"])
        for formula in formulas:
            for name, plan in lone.items():
                outcome = cope_agents.run_planners(plan, {name: commands(formula)[name]})
                failure = "crash" if outcome.planners[name]["status"] else "timeout"
                status = "ok" if outcome.winner else failure
                writer.writerow([formula.stem, name, outcome.seconds, status])
                solved[name] += status == "ok"
    return solved


def show(what: str, share: float, interval: tuple[float, float]) -> None:
    print(f"{what:<34}{share:.2f}  (95%: {interval[0]:.2f} to {interval[1]:.2f})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/sat"), help="a new folder")
    parser.add_argument("--logged", type=int, default=60, help="formulas to log")
    parser.add_argument("--fresh", type=int, default=60, help="formulas to run the schedule on")
    parser.add_argument("--deadline", type=float, default=1.0, help="seconds for a formula")
    parser.add_argument("--size", type=float, default=1.0, help="scales the formulas")
    arguments = parser.parse_args()
    out, deadline, size = arguments.out, arguments.deadline, arguments.size
    if find_spec("pysat") is None:
        parser.error("this example needs PySAT: pip install python-sat")
    if arguments.logged < 2 or min(arguments.fresh, deadline, size) <= 0:
        parser.error("--logged must be at least 2, and the other numbers more than 0")
    if out.is_file() or any(out.glob("*")):
        parser.error(f"{out} is in use; name another folder with --out")
    out.mkdir(parents=True, exist_ok=True)

    print(f"Logging {len(SOLVERS)} solvers on {arguments.logged} formulas.", flush=True)
    lone = write_lone_schedules(out, deadline)
    solved = log_runs(write_formulas(out, "logged", arguments.logged, size), lone, out / "runs.csv")
    plan = cope_agents.schedule(
        out / "runs.csv", deadline=deadline, folds=min(10, arguments.logged)
    )
    plan.save(out / "plan.json")
    print("The schedule:", ", ".join(f"{s['process']} for {s['time']:g} s" for s in plan.steps))
    estimate = plan.estimates["schedule"]
    show("estimated for the schedule", estimate["success"], estimate["interval"])

    fresh = write_formulas(out, "fresh", arguments.fresh, size)
    best = max(SOLVERS, key=solved.__getitem__)
    rivals = {"the schedule": out / "plan.json", f"{best} alone": lone[best]}
    wins = dict.fromkeys(rivals, 0)
    for formula, what in product(fresh, rivals):  # In turn, so that both meet the same load.
        wins[what] += cope_agents.run_planners(rivals[what], commands(formula)).winner is not None
    for what, count in wins.items():
        interval = stats.binomtest(count, len(fresh)).proportion_ci()
        show(f"achieved by {what}", count / len(fresh), interval)

    options = [
        f"--planner={name}={shlex.join(words)}" for name, words in commands(fresh[0]).items()
    ]
    print("To run one yourself:", shlex.join(["cope", "run", str(out / "plan.json"), *options]))


if __name__ == "__main__":
    main()
