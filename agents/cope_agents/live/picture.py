"""One run of the live search: thinking and acting along one time axis."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cope_gym.pictures.figures import new_figure, plain

_THINKING, _ACTING, _DEADLINE = "#0072b2", ("#e69f00", "#f3c766"), "#c0392b"


def draw(outcome: Any) -> Figure:
    deadline, _, moments = outcome._course
    figure = new_figure(9, 4.6)
    above, below = figure.subplots(2, sharex=True, height_ratios=(1, 2.2))
    counts = f"{len(outcome.actions):,} actions, {outcome.expansions:,} expansions"
    above.set_title(plain(f"{_verdict(outcome)} ({counts})", 110), loc="left", fontsize=10)
    end = max(outcome.arrival or 0, moments[-1].time, *outcome._course.ends[-1:])
    shown = deadline < 10 * end or (not end and deadline < np.inf)  # A far deadline is left out.
    width = 1.03 * (max(deadline, end) if shown else end or 1)
    _bars(above, outcome, width)
    times, expected = np.array([moment[:2] for moment in moments]).T
    if outcome.arrival is not None:
        times, expected = np.append(times, outcome.arrival), np.append(expected, outcome.arrival)
    below.plot(times, expected, drawstyle="steps-post", color=_THINKING, label="expected arrival")
    below.plot([0, width], [0, width], color="#bbbbbb", linewidth=1, label="now")
    if deadline < np.inf:
        below.axhline(deadline, color=_DEADLINE, linestyle="--", label=f"deadline, {deadline:.4g}")
    for axes in (above, below):
        if deadline < np.inf:
            axes.axvline(deadline, color=_DEADLINE, linestyle="--")
        if outcome.planned is not None:
            axes.axvline(outcome.planned, color="#009e73", linestyle=":", label="whole plan known")
    top = min(max(width, np.nanmax(expected, initial=0)), 2 * width)
    below.set(xlim=(0, width), ylim=(0, 1.08 * top), xlabel="time", ylabel="time of arrival")
    below.legend(loc="lower right", fontsize=9)
    return figure


def _verdict(outcome: Any) -> str:
    if outcome.success:
        timed = outcome._course.deadline < np.inf
        return f"{'On time,' if timed else 'Arrived'} at {outcome.arrival:.4g}"
    if outcome.arrival is not None:
        return f"Arrived late, at {outcome.arrival:.4g}"
    return f"Failed: {outcome.reason}" if outcome.reason else "Under way"


def _bars(axes: Any, outcome: Any, width: float) -> None:
    _, ends, moments = outcome._course
    axes.broken_barh([(0, moments[-1].time)], (1.1, 0.8), color=_THINKING)
    spans = [(start, end - start) for (_, start), end in zip(outcome.actions, ends, strict=True)]
    axes.broken_barh([span for span in spans if span[1]], (0.1, 0.8), facecolors=_ACTING)
    axes.vlines([start for start, length in spans if not length], 0, 1, color="#444444")
    for (action, _), (start, length) in zip(outcome.actions, spans, strict=True):
        if (letters := int(120 * length / width)) >= min(len(str(action)), 8):
            name = plain(str(action), max(letters, 1))
            axes.text(start + length / 2, 0.5, name, ha="center", va="center", fontsize=8)
    axes.set(ylim=(0, 2), yticks=(0.5, 1.5), yticklabels=("acting", "thinking"))
