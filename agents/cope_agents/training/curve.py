"""The learning curve."""

from pathlib import Path

from cope_agents.training.saved_run import History
from cope_gym.pictures.figures import new_figure, plain, save_figure


def draw_curve(record: History, title: str, path: Path) -> None:
    figure = new_figure(7.5, 4.6)
    axes = figure.subplots()
    steps, success = ([point[key] for point in record.curve] for key in ("steps", "success"))
    name = "PPO after a warm start" if record.epochs else "PPO"
    axes.plot(steps, success, "o-", markersize=3, label=f"{name}: {success[-1]:.3f}")
    (top, ceiling), *heuristics = record.baselines.items()
    best = max(heuristics, key=lambda pair: pair[1])
    axes.axhline(ceiling, color="black", linewidth=1, label=f"{top}: {ceiling:.3f}")
    axes.axhline(best[1], color="C1", linestyle="--", label=f"{best[0]} (best): {best[1]:.3f}")
    if heuristics[0] != best:
        other, level = heuristics[0]
        axes.axhline(level, color="C2", linestyle=":", label=f"{other}: {level:.3f}")
    kind = "achieved" if record.setup["draws"] == "recorded" else "exact"
    axes.set(xlabel="PPO steps", ylabel=f"{kind} success on validation instances")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params(axis="x", nbins=6)
    axes.set_title(plain(title, 70))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    save_figure(figure, path, overwrite=True)
