"""Rebuild the statistics that the `puzzle15` family ships, from 10,000 A* solves."""

import argparse
import json
from pathlib import Path

from cope_gym.families import puzzle_statistics
from cope_gym.files.atomic import write_atomically


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=puzzle_statistics.PATH)
    parser.add_argument("--overwrite", action="store_true", help="replace different tables")
    arguments = parser.parse_args()

    histograms = puzzle_statistics.measure()
    lines = ",\n".join(f'"{h}": {json.dumps(tables)}' for h, tables in histograms.items())
    write_atomically(arguments.out, f"{{\n{lines}\n}}\n", overwrite=arguments.overwrite)
    for h, tables in histograms.items():
        print(f"h = {h:2}: {sum(tables['lengths'].values()):5} boards")


if __name__ == "__main__":
    main()
