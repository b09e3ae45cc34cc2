"""Rebuild the stored values that fix the benchmark's scale, in about five minutes on one core.

For each instance they are the success of `random`, which scores 0, and the optimum or a bound on it
(the yardstick), which scores 100.
"""

import argparse
import json
from pathlib import Path

from cope_agents.cli.terminal import progress
from cope_agents.evaluation.scoring.protocol import BENCHMARK
from cope_agents.evaluation.scoring.yardsticks import CONTENTS, FILE, FORMAT, measure
from cope_gym import make_family
from cope_gym.files.atomic import try_output, write_atomically


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=FILE, help="default: the package's own file")
    out = parser.parse_args().out
    try_output(out, overwrite=out == FILE)

    splits: dict[str, dict[str, list[tuple[str, float, float]]]] = {split: {} for split in CONTENTS}
    with progress() as report:
        for split, tasks in CONTENTS.items():
            for task in tasks.values():
                rows = splits[split][task.name] = []
                for instance in make_family(task.source).instances(task.instances, split):
                    rows.append(measure(task, instance))
                    report(f"{task.name}, {split}", len(rows), task.instances)
    columns = ["fingerprint", "yardstick", "random"]
    data = {"format": FORMAT, "protocol": BENCHMARK.name, "columns": columns, "splits": splits}
    text = json.dumps(data, separators=(",", ":")).replace('["', '\n["')  # A line for each row.
    write_atomically(out, text + "\n", overwrite=out == FILE)


if __name__ == "__main__":
    main()
