"""Run the example of docs/robot.md, and draw it as an animation."""

import argparse
import re
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import cope_agents
from cope_gym.pictures.figures import new_figure
from cope_gym.pictures.frames import pixels, save_gif
from cope_gym.pictures.search import draw_board

_PAGE = Path(__file__).parents[1] / "docs" / "robot.md"
_KEY = {"@": "robot", "*": "goal", "#": "wall", "+": "blocked door", ".": "expanded", "o": "path"}
_TICKS_A_FRAME = 3


def frame(example: dict[str, Any], expanded: set[Any], at: Any) -> np.ndarray:
    warehouse, planner = example["warehouse"], example["planner"]
    signs = dict.fromkeys(expanded, ".") | {step.state: "o" for step in planner.path}
    signs |= dict.fromkeys(warehouse.blocked, "+") | {warehouse.goal: "*", at: "@"}
    rows = [
        "".join(signs.get((x, y), sign.replace("x", " ")) for x, sign in enumerate(row))
        for y, row in enumerate(warehouse.rows)
    ]
    figure = new_figure(7, 3.1, fitted=False)
    axes = figure.add_axes((0.02, 0.12, 0.96, 0.76))
    axes.set_axis_off()
    draw_board(axes, rows, _KEY)
    verdict = "arrived" if planner.over else f"expects to arrive at {planner.expected:.1f} s"
    figure.suptitle(f"{example['ticks'] / 10:.1f} s: {verdict}", fontsize=11)
    return pixels(figure)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="a .gif file")
    parser.add_argument("--overwrite", action="store_true")
    arguments = parser.parse_args()
    example: dict[str, Any] = {}
    frames, expanded, visited = [], set(), []

    class Filmed(cope_agents.LivePlanner):
        def __init__(self, problem: Any, **options: Any) -> None:
            steps = problem.steps

            def noted(state: Any) -> Any:
                expanded.add(state)
                return steps(state)

            problem.steps = noted
            visited.append(problem.start)
            super().__init__(problem, **options)

        def next_step(self) -> Any:
            if example["ticks"] % _TICKS_A_FRAME == 0:
                frames.append(frame(example, expanded, visited[-1]))
            return super().next_step()

        def done(self, step: Any, *surprise: Any, **named: Any) -> None:
            visited.append(step.state)
            super().done(step, *surprise, **named)

    (code,) = re.findall(r"(?ms)^```python\n(.*?)^```", _PAGE.read_text(encoding="utf-8"))
    with patch.object(cope_agents, "LivePlanner", Filmed):
        exec(code, example)
    save_gif([*frames, frame(example, expanded, visited[-1])], arguments.out, arguments.overwrite)


if __name__ == "__main__":
    main()
