"""Draws the learning curve of a training run."""

from pathlib import Path

from cope_agents.evaluation.results.plot import draw_curves
from cope_agents.training.saved_run import History
from cope_gym.pictures.figures import new_figure, plain, save_figure


def draw_curve(record: History, title: str, path: Path) -> None:
    """Draw validation success beside the upper bound, and the best and the first heuristic."""
    figure = new_figure(7.5, 4.6)
    axes = figure.subplots()
    points = [(point["steps"], point["success"]) for point in record.curve]
    name = "PPO after a warm start" if record.epochs else "PPO"
    (top, _), *heuristics = record.baselines.items()
    shown = top, max(heuristics, key=lambda pair: pair[1])[0], heuristics[0][0]
    levels = {f"{key}: {record.baselines[key]:.3f}": record.baselines[key] for key in shown}
    draw_curves(axes, {f"{name}: {points[-1][1]:.3f}": [points]}, levels)
    kind = "achieved" if record.setup["draws"] == "recorded" else "exact"
    axes.set(xlabel="PPO steps", ylabel=f"{kind} success on validation instances")
    axes.set_title(plain(title, 70))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    save_figure(figure, path, overwrite=True)
