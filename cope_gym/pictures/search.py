"""A live search as a picture: the agent's state, and how far off the searched states look."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgb

from cope_gym.live.graph import NONE
from cope_gym.live.search import Search
from cope_gym.pictures.figures import new_figure, plain
from cope_gym.pictures.frames import pixels
from cope_gym.pictures.search_text import board, headline, whereabouts

_AGENT, _EXPANDED, _OPEN = "#d55e00", "#9ecae1", "#08519c"
_COLOURS = {" ": "white", "#": "#444444", ".": _EXPANDED, "@": _AGENT, "*": "#009e73"}
_COLOURS |= {"o": "#e69f00", "+": "#cc79a7", "R": "#d55e00", "G": "#009e73", "B": "#0072b2"}
_MOST_POINTS = 20_000


def search_frame(search: Search) -> np.ndarray:
    """uint8 [height, width, 3]."""
    figure = new_figure(8, 4, fitted=False)
    figure.suptitle(headline(search), fontsize=10)
    left, right = (
        figure.add_axes((0.02, 0.06, 0.41, 0.82)),
        figure.add_axes((0.52, 0.13, 0.45, 0.75)),
    )
    left.set_axis_off()
    if rows := board(search):
        cells = [[to_rgb(_COLOURS.get(sign, "#eeeeee")) for sign in row] for row in rows]
        left.pcolormesh(cells, edgecolors="#cccccc", linewidth=0.3)
        left.set(aspect="equal", ylim=(len(rows), 0))
        for (row, column), sign in np.ndenumerate([list(row) for row in rows]):
            if sign not in _COLOURS:
                left.text(column + 0.5, row + 0.5, sign, ha="center", va="center", fontsize=14)
    else:
        left.text(0.5, 0.5, plain(whereabouts(search), 80), ha="center", wrap=True, fontsize=8)
    _scatter(right, search)
    return pixels(figure)


def _scatter(axes: Any, search: Search) -> None:
    head, deadline = search.head, search.deadline
    nodes, time = search.graph.nodes[: head["states"]], max(head["clock"], head["free"])
    nodes = nodes[nodes["latest"] >= time][-_MOST_POINTS:]
    there = np.maximum(nodes["arrival"], time + nodes["span"])
    estimates, is_open = np.maximum(nodes["estimate"], 0), nodes["edges"] == NONE
    axes.fill([0, deadline, 0], [0, 0, deadline], color="#e8f5e9", label="looks in time")
    axes.plot(there[~is_open], estimates[~is_open], ".", color=_EXPANDED, label="expanded")
    axes.plot(there[is_open], estimates[is_open], ".", color=_OPEN, markersize=3, label="open")
    axes.plot(time, max(head["here"], 0), "o", color=_AGENT, label="agent", clip_on=False)
    first = search.graph.nodes["estimate"][0]
    axes.set(xlim=(0, deadline), ylim=(0, 1.6 * first if 0 < first < np.inf else deadline))
    axes.set(xlabel="when the agent could be there, up to the deadline", ylabel="estimate")
    axes.legend(loc="upper right", fontsize=8)
