"""Train and score everybody on the leaderboard. It takes hours on one core, and resumes.

It rewrites docs/leaderboard.json, and from that the manual's tables and the learning curves.
"""

import argparse
import json
from pathlib import Path

import torch
from leaderboard import pages
from leaderboard.entries import TRACKS, entry, references
from leaderboard.picture import draw_curves

from cope_gym.files.atomic import write_atomically
from cope_gym.pictures.figures import save_figure

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "docs" / "leaderboard.json"


def main() -> None:
    everybody = [name for names in TRACKS.values() for name in names]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="*", choices=everybody, default=everybody, help="none: only redraw"
    )
    parser.add_argument("--out", type=Path, default=Path("runs/leaderboard"))
    arguments = parser.parse_args()
    torch.set_num_threads(1)

    data = json.loads(DATA.read_text(encoding="utf-8")) if DATA.exists() else {"entries": {}}
    if arguments.only:
        data["validation"] = references(arguments.out)
    for name in arguments.only:
        data["entries"][name] = entry(name, arguments.out)
        write_atomically(DATA, json.dumps(data, indent=1) + "\n", overwrite=True)
        print(f"{name}: done", flush=True)
    for page, text in pages.rewritten(ROOT, data).items():
        write_atomically(page, text, overwrite=True)
    save_figure(draw_curves(data), ROOT / "docs" / "pictures" / "learning.png", overwrite=True)


if __name__ == "__main__":
    main()
