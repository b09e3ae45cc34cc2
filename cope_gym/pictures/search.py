"""A live search as a picture: the agent's state, and how far off the searched states look."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from cope_gym.live.search import Search
from cope_gym.pictures.figures import new_figure, plain
from cope_gym.pictures.frames import pixels
from cope_gym.pictures.search_text import board, headline, position, whereabouts

_AGENT, _EXPANDED, _OPEN = "#d55e00", "#9ecae1", "#08519c"
_COLOURS = {" ": "white", "#": "#444444", ".": _EXPANDED, "@": _AGENT, "*": "#009e73"}
_COLOURS |= {"o": "#e69f00", "+": "#cc79a7", "R": "#d55e00", "G": "#009e73", "B": "#0072b2"}
_ON_A_GRID = {"@": "agent", "*": "goal", "#": "wall", "+": "door", ".": "expanded", "o": "box"}
_MOST_POINTS = 20_000


def search_frame(search: Search, moment: tuple[Any, float, int] | None = None) -> np.ndarray:
    """The picture as uint8 [height, width, 3].

    `moment` is the agent's state, the time and the number of actions, if the agent has gone on
    along the search's plan.
    """
    moves = search.totals.moves
    state, time, actions = moment or (position(search), search.clock.now, moves)
    figure = new_figure(8, 4, fitted=False)
    figure.suptitle(headline(search, time, actions), fontsize=10)
    left = figure.add_axes((0.02, 0.13, 0.41, 0.75))
    left.set_axis_off()
    if rows := board(search, state):
        draw_board(left, rows, _ON_A_GRID if any("@" in row for row in rows) else {})
    else:
        left.text(0.5, 0.5, plain(whereabouts(state), 80), ha="center", wrap=True, fontsize=8)
    _scatter(figure.add_axes((0.52, 0.13, 0.45, 0.75)), search, state, time)
    return pixels(figure)


def draw_board(axes: Any, rows: list[str], meanings: dict[str, str]) -> None:
    """Draw lines of signs as coloured cells, with a key. A sign without a colour is written."""
    cells = [[to_rgb(_COLOURS.get(sign, "#eeeeee")) for sign in row] for row in rows]
    axes.pcolormesh(cells, edgecolors="#cccccc", linewidth=0.3)
    axes.set(aspect="equal", ylim=(len(rows), 0))
    for (row, column), sign in np.ndenumerate([list(row) for row in rows]):
        if sign not in _COLOURS:
            axes.text(column + 0.5, row + 0.5, sign, ha="center", va="center", fontsize=14)
    signs = [sign for sign in meanings if any(sign in row for row in rows)]
    if key := [Patch(color=_COLOURS[sign], label=meanings[sign]) for sign in signs]:
        layout = {"ncols": len(key), "handlelength": 1, "columnspacing": 1, "frameon": False}
        axes.legend(handles=key, loc="upper center", bbox_to_anchor=(0.5, 0), fontsize=8, **layout)


def _scatter(axes: Any, search: Search, state: Any, time: float) -> None:
    (graph, tree, statistics, *_), deadline = search.space, search.deadline
    nodes, labels = graph.nodes[: search.states], tree.labels[: search.states]
    free = max(search.clock.now, search.clock.free)
    valid = (labels["epoch"] == search.tree.epoch) & (labels["latest"] >= free)
    nodes, labels = nodes[valid][-_MOST_POINTS:], labels[valid][-_MOST_POINTS:]
    there = np.maximum(labels["earliest"], free + labels["span"])
    estimates, closed = np.maximum(nodes["estimate"], 0), nodes["closed"]
    here = max(graph.nodes["estimate"][search.expander.node_of(state)], 0)
    axes.fill([0, deadline, 0], [0, 0, deadline], color="#e8f5e9", label="looks in time")
    axes.plot(there[closed], estimates[closed], ".", color=_EXPANDED, label="expanded")
    axes.plot(there[~closed], estimates[~closed], ".", color=_OPEN, markersize=3, label="open")
    axes.plot(max(time, free), here, "o", color=_AGENT, label="agent", clip_on=False)
    first = statistics.totals[0]["first_estimate"]
    axes.set(xlim=(0, deadline), ylim=(0, 1.6 * first if 0 < first < np.inf else deadline))
    axes.set(xlabel="when the agent could be there, up to the deadline", ylabel="estimate")
    axes.legend(loc="upper right", fontsize=8)
