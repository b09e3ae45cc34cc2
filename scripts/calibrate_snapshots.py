"""Fit the forecast in a live search's snapshots, and draw how well the shipped one is calibrated.

    python scripts/calibrate_snapshots.py

It prints new constants for `cope_gym/live/branches.py`, fitted on training seeds, and draws
`docs/pictures/calibration.png` for the constants that are there now, on validation seeds. Both use
only the training problems.
"""

from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import LogLocator, NullLocator

import cope_gym
from cope_gym.live import branches
from cope_gym.live.catalogue import TRAINING
from cope_gym.live.orders import CORRECTED, FOCUSED
from cope_gym.live.search import Search
from cope_gym.live.space import PLANNED, SEARCHING
from cope_gym.pictures.figures import new_figure, save_figure

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "pictures" / "calibration.png"
SEEDS = 400  # For each problem and split.
PATIENCE = 3000  # A search that has found no plan after so many more expansions counts as never.
QUANTILES = (np.arange(4) + 0.5) / 4
BINS = 8


class Samples(NamedTuple):
    features: np.ndarray  # [N, FEATURES]
    outcomes: np.ndarray  # [N, 3] As the rows of `branches.WEIGHTS`. NaN where there is no plan.
    problems: np.ndarray  # [N]


def sample(name: str, seed: int) -> tuple[np.ndarray, list[float]] | None:
    """Play for a while, pick a branch, and search behind it alone until a plan is found."""
    problem, deadline, rate = cope_gym.make_problem(name, seed)
    search, draw = Search(problem, deadline, rate, may_be_late=True, exact=True), Random(seed)
    acting = draw.choice((0, 0.5))
    for turn in range(int(2 ** draw.uniform(0, 5))):
        if turn:
            search.head_for(search.leader(CORRECTED), CORRECTED, draw.random() < acting)
        search.think()
        search.review()
        if search.status != SEARCHING or search.clock.now > deadline:
            return None
    found, features = branches.best_branches(search)
    place = draw.choice((0, draw.randrange(len(found))))
    node, step, _, arrival, *_ = found[place].tolist()
    began, typical = search.clock.expansions, search.totals.typical
    while search.status == SEARCHING and search.clock.expansions < began + PATIENCE:
        if search.space.tree.labels[node]["epoch"] != search.tree.epoch:
            break  # Its path has closed.
        search.head_for(node, FOCUSED, False)
        search.think()
        search.review()
    if search.status == PLANNED:
        whole = branches.best_branches(search)[0][0]
        if whole["step"] == step:
            rest = max(whole["arrival"] - arrival, 0) / typical
            return features[place], [np.log(search.clock.expansions - began), np.log1p(rest), 0]
    return features[place], [np.nan, np.nan, 1]


def collect(split: str) -> Samples:
    seeds = cope_gym.SEEDS[split][:SEEDS]
    rows = [(*row, name) for name in TRAINING for seed in seeds if (row := sample(name, seed))]
    return Samples(*map(np.array, zip(*rows, strict=True)))


def fit(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """`branches.WEIGHTS` and `branches.RESIDUALS`, by least squares."""
    weights, residuals = [], []
    for outcome in samples.outcomes.T:
        features, outcome = samples.features[~np.isnan(outcome)], outcome[~np.isnan(outcome)]
        weights.append(np.linalg.lstsq(features, outcome)[0])
        residuals.append(np.quantile(outcome - features @ weights[-1], QUANTILES))
    return np.array(weights), np.array(residuals[:2])


def draw(samples: Samples) -> None:
    """Each point is an eighth of the samples, in order of their forecast."""
    means = samples.features @ branches.WEIGHTS.T
    figure = new_figure(11, 4)
    panels = figure.subplots(1, 3)
    titles = "expansions until a plan is found", "1 + the plan's actions beyond the node"
    for row, (axes, title) in enumerate(zip(panels, titles, strict=False)):
        known = ~np.isnan(samples.outcomes[:, row])
        mean, real = means[known, row], samples.outcomes[known, row]
        groups = np.array_split(np.argsort(mean), BINS)
        for level, residual in zip(QUANTILES, branches.RESIDUALS[row], strict=True):
            points = [(np.median(mean[k]) + residual, np.quantile(real[k], level)) for k in groups]
            axes.loglog(*np.exp(points).T, "o-", markersize=4, label=f"{level:.1%} quantile")
            print(f"{title}: {np.mean(real <= mean + residual):.3f} are below the {level} quantile")
        axes.set_title(title)
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_locator(LogLocator(subs=(1, 3)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())
    never = means[:, 2].clip(*branches.NEVER_BOUNDS)
    groups = np.array_split(np.argsort(never), BINS)
    points = [(never[k].mean(), samples.outcomes[k, 2].mean()) for k in groups]
    panels[2].plot(*np.transpose(points), "o-", color="0.2", markersize=4)
    panels[2].set_title("chance that no plan is found")
    for axes in panels:
        ends = (
            min(axes.get_xlim()[0], axes.get_ylim()[0]),
            max(axes.get_xlim()[1], axes.get_ylim()[1]),
        )
        axes.plot(ends, ends, "--", color="0.6", linewidth=1, zorder=0)
        axes.set(xlabel="forecast", ylabel="observed", xlim=ends, ylim=ends)
    panels[0].legend(frameon=False)
    save_figure(figure, PICTURE, overwrite=True)
    for name in TRAINING:
        errors = (samples.outcomes - means)[samples.problems == name]
        ratios = np.exp(np.nanmedian(errors[:, :2], axis=0))
        print(f"{name}: observed / forecast is {ratios.round(2)} for expansions and length")


def main() -> None:
    weights, residuals = fit(collect("train"))
    print(f"WEIGHTS = {weights.round(2).tolist()}\nRESIDUALS = {residuals.round(2).tolist()}")
    draw(samples := collect("validation"))
    print(f"The picture shows {len(samples.features):,} searches.")


if __name__ == "__main__":
    main()
