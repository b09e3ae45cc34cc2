"""Use an installed cope-gym as a newcomer would: outside the checkout, and without torch."""

import json
import subprocess
from importlib.util import find_spec
from pathlib import Path

import gymnasium as gym


def cope(arguments: str, status: int = 0) -> subprocess.CompletedProcess[str]:
    result = subprocess.run(["cope", *arguments.split()], capture_output=True, text=True)
    assert result.returncode == status, result.stderr
    return result


def main() -> None:
    assert find_spec("torch") is None
    cope("generate routes --count 3 --out mine")
    study = cope("compare airport mine --jobs 2 --out study --plot study.png --json").stdout
    scores = {(row["agent"], row["instance"]): row for row in json.loads(study)["results"]}
    assert abs(scores["ppo", "airport"]["success"] - 0.85) < 1e-9
    assert "optimum 0.85" in cope("solve airport").stdout
    cope("rollout puzzle15 --plot episode.svg")
    assert all(Path(name).exists() for name in ("study.png", "episode.svg", "study/results.csv"))
    rows = "".join(f"easy{k};1,5;2,5\nhard{k};timeout;timeout\n" for k in range(200))
    Path("runs.csv").write_text(f"run;a;b\n{rows}")
    fitted = cope("fit runs.csv --deadline 10 --unit 1 --out fitted.json --plot fitted.png").stdout
    assert "predicts more than was achieved" in fitted and Path("fitted-held-out.json").exists()
    Path("quick").write_text("#!/bin/sh\necho quick\n")
    Path("quick").chmod(0o755)
    cope("schedule runs.csv --deadline 10 --out plan.json --plot plan.png")
    assert cope("run plan.json --planner a=false --planner b=./quick").stdout == "quick\n"
    (explained,) = json.loads(cope("explain airport --agent de-bgs --json").stdout)["results"]
    assert abs(explained["gap"] - sum(each["loss"] for each in explained["mistakes"])) < 1e-9
    assert "airport" in cope("explain airport --agent de-bgs").stdout
    assert "cope-gym[rl]" in cope("train --out run", status=1).stderr
    assert "cope-gym[cluster]" in cope("compare airport --scheduler 127.0.0.1:1", status=1).stderr
    assert "Arrived" in cope("rollout live:task=maze --plot live.png").stdout
    entries = cope("compare live --agents published --json").stdout
    assert json.loads(entries)["overall"][0]["agent"].endswith("auto")
    env = gym.make("cope_gym:CoPE-v0", render_mode="rgb_array")
    env.reset(seed=0)
    assert getattr(env.render(), "ndim", 0) == 3
    print("The installed package works.")


if __name__ == "__main__":
    main()
