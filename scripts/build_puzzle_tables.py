"""Rebuild the histograms of A* searches from which `puzzle15` and `search15` get distributions."""

import argparse
import json
from pathlib import Path

from cope_gym.families import puzzle_statistics, search15
from cope_gym.files.atomic import write_atomically


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--fitted",
        action="store_true",
        help="pool the open nodes of 100,000 training boards, instead of solving 10,000 boards",
    )
    parser.add_argument("--out", type=Path, help="by default, the file in the package")
    parser.add_argument("--overwrite", action="store_true", help="replace different tables")
    arguments = parser.parse_args()

    if arguments.fitted:
        histograms, shipped = search15.fit_statistics(), puzzle_statistics.FITTED_PATH
    else:
        histograms, shipped = puzzle_statistics.measure(), puzzle_statistics.PATH
    lines = ",\n".join(f'"{kind}": {json.dumps(tables)}' for kind, tables in histograms.items())
    write_atomically(arguments.out or shipped, f"{{\n{lines}\n}}\n", overwrite=arguments.overwrite)
    for kind, tables in histograms.items():
        print(f"{kind:>8}: {sum(tables['expansions'].values()):7} searches")


if __name__ == "__main__":
    main()
