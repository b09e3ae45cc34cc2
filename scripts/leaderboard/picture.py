"""The learning curves of the track "scratch"."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cope_gym.pictures.figures import new_figure

_LINES = {
    "yardstick": ("optimum; on search15, with hindsight", "black", "-"),
    "de-bgs": ("de-bgs", "dimgray", "--"),
    "always-0": ("always action 0", "dimgray", ":"),
}


def draw_curves(data: dict[str, Any]) -> Figure:
    figure = new_figure(11, 4.2)
    learners = {name: own for name, own in data["entries"].items() if own["track"] == "scratch"}
    panels = figure.subplots(1, len(data["validation"]))
    for axes, (family, levels) in zip(panels, data["validation"].items(), strict=True):
        for name, own in learners.items():
            curves = np.array([run["curve"] for run in own["training"][family]])
            steps, success = curves[0, :, 0] / 1e6, curves[:, :, 1]
            label = name + (" on CoPE-v0" if name == "MaskablePPO" else "")
            (line,) = axes.plot(steps, success.mean(axis=0), label=label)
            low, high = success.min(axis=0), success.max(axis=0)
            axes.fill_between(steps, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        for key, (label, color, style) in _LINES.items():
            axes.axhline(levels[key], label=label, color=color, linestyle=style, linewidth=1)
        axes.set(title=family, xlabel="million steps", xlim=(0, 1))
        axes.set_ylim(bottom=0.75 * min(levels.values()))
        axes.grid(alpha=0.25)
    panels[0].set_ylabel("success on validation instances")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
