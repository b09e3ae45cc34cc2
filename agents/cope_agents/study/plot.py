"""A study as a picture: a row for each source."""

import math
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cope_agents.study.jobs import Row
from cope_agents.study.report import by_source, ceiling
from cope_gym import CopeError
from cope_gym.pictures.figures import new_figure, plain

_MARKERS = "osD^vP<>X"
_MAX_SOURCES = 12


def agent_style(index: int) -> dict[str, Any]:
    return {"color": colormaps["tab10"](index % 10), "marker": _MARKERS[index % len(_MARKERS)]}


def draw_study(report: dict[str, Any]) -> Figure:
    lines = [line for line in report["summary"] if not line["failed"]]
    if not lines:
        raise CopeError("no agent finished, so there is nothing to plot")
    sources = by_source({"summary": lines})
    agents = list(dict.fromkeys(line["agent"] for line in lines))
    shown = sources[:_MAX_SOURCES]
    heights = [max(2.8, 1.1 + 0.25 * len(own)) for own in shown]
    figure = new_figure(11, sum(heights))
    grid = figure.subplots(len(shown), 2, squeeze=False, height_ratios=heights)
    for own, (left, right) in zip(shown, grid, strict=True):
        _draw_source(left, right, own, agents)
    if shown != sources:
        figure.suptitle(f"The first {len(shown)} of {len(sources)} sources")
    return figure


def _draw_source(left: Axes, right: Axes, lines: list[Row], agents: list[str]) -> None:
    for row, line in enumerate(lines):
        style, success = agent_style(agents.index(line["agent"])), line["success"]
        spread = [[min(line["interval"], success)], [min(line["interval"], 1 - success)]]
        left.errorbar(success, row, xerr=spread, capsize=3, **style)
        if "predicted" in line:
            left.plot(line["predicted"], row, markerfacecolor="white", linestyle="", **style)
        left.text(1.01, row, f"{success:.3f}", va="center", transform=left.get_yaxis_transform())
        right.plot(line["seconds"], success, linestyle="", markersize=7, alpha=0.85, **style)
    first = lines[0]
    dashed: dict[str, Any] = {"color": "black", "linewidth": 0.8, "linestyle": "--"}
    left.axvline(first["upper_bound"], **dashed)
    right.axhline(first["upper_bound"], label=ceiling(first), **dashed)
    left.set_yticks(range(len(lines)), [plain(line["agent"]) for line in lines])
    measure = "probability of success, with a 95% interval"
    if "predicted" in first:
        measure = "achieved, with a 95% interval (filled), and predicted (hollow)"
    left.set(ylim=(len(lines) - 0.5, -0.5), xlabel=measure)
    count = f"{first['instances']} instance" + "s" * (first["instances"] > 1)
    left.set_title(f"{plain(first['source'], 40)}, {count}", loc="left")
    decades = [math.log10(max(line["seconds"], 1e-7)) for line in lines]
    span = 10 ** math.floor(min(decades) - 0.05), 10 ** math.ceil(max(decades) + 0.05)
    right.set(xscale="log", xlim=span, xlabel="seconds per episode", ylabel="success")
    right.xaxis.set_minor_formatter("")
    right.legend(loc="best")
    for axes in (left, right):
        axes.grid(alpha=0.25)
