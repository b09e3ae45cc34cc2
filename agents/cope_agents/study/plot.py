"""A study as a picture: a row for each source."""

import math
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cope_agents.study.jobs import Row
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
    sources = list(dict.fromkeys(line["source"] for line in lines))
    agents = list(dict.fromkeys(line["agent"] for line in lines))
    shown = sources[:_MAX_SOURCES]
    figure = new_figure(11, max(2.8, 1.1 + 0.25 * len(agents)) * len(shown))
    for source, (left, right) in zip(
        shown, figure.subplots(len(shown), 2, squeeze=False), strict=True
    ):
        own = [line for line in lines if line["source"] == source]
        _draw_source(left, right, own, agents)
    if shown != sources:
        figure.suptitle(f"The first {len(shown)} of {len(sources)} sources")
    return figure


def _draw_source(left: Axes, right: Axes, lines: list[Row], agents: list[str]) -> None:
    for row, line in enumerate(lines):
        style, success = agent_style(agents.index(line["agent"])), line["success"]
        spread = [[min(line["interval"], success)], [min(line["interval"], 1 - success)]]
        left.errorbar(success, row, xerr=spread, capsize=3, **style)
        left.text(1.01, row, f"{success:.3f}", va="center", transform=left.get_yaxis_transform())
        right.plot(line["seconds"], success, linestyle="", markersize=7, alpha=0.85, **style)
    first = lines[0]
    ceiling = "optimum" if first["solved"] == first["instances"] else "upper bound"
    left.axvline(first["upper_bound"], color="black", linewidth=0.8, linestyle="--")
    right.axhline(first["upper_bound"], color="black", linewidth=0.8, linestyle="--", label=ceiling)
    left.set_yticks(range(len(lines)), [plain(line["agent"]) for line in lines])
    left.set(ylim=(len(lines) - 0.5, -0.5), xlabel="probability of success, with a 95% interval")
    count = f"{first['instances']} instance" + "s" * (first["instances"] > 1)
    left.set_title(f"{plain(first['source'], 40)}, {count}", loc="left")
    decades = [math.log10(max(line["seconds"], 1e-7)) for line in lines]
    span = 10 ** math.floor(min(decades) - 0.05), 10 ** math.ceil(max(decades) + 0.05)
    right.set(xscale="log", xlim=span, xlabel="seconds per episode", ylabel="success")
    right.xaxis.set_minor_formatter("")
    right.legend(loc="best")
    for axes in (left, right):
        axes.grid(alpha=0.25)
