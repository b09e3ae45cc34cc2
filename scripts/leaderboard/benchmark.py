"""The leaderboard of `cope-benchmark/1`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from sb3_contrib import MaskablePPO

import cope_agents
from cope_agents.evaluation.results.plot import draw_curves
from cope_agents.evaluation.scoring.protocol import BENCHMARK
from cope_gym import SEEDS
from cope_gym.pictures.figures import new_figure, save_figure
from leaderboard import floors, learners, pages
from leaderboard.entries import Board, Method, Records
from leaderboard.training import BUDGET, RUNS, sb3_runs

FAMILIES = BENCHMARK.families
STRONGEST = "k-bounded-dp:replan=true:deadline=all"
# It always executes the next action of the last of 20 ranked processes.
LAST_PLACE = "always-0:top=20:action=39"
# The number of validation instances of each family.
_VALIDATION = {"routes": 400, "deadends": 100, "search15": 2000}
_EPISODES = 2000


def _validate(family: str, model: Any) -> float:
    """Return the mean return of greedy play, on the same validation episodes every time."""
    masked = isinstance(model, MaskablePPO)
    envs = gym.make_vec(num_envs=_EPISODES, **learners.arguments(family, ranked=not masked))
    seeds = SEEDS["validation"].start + np.arange(_EPISODES) % _VALIDATION[family]
    observations, info = envs.reset(seed=0, options={"instance_seed": seeds})
    running, total = np.ones(_EPISODES, bool), 0.0
    while running.any():
        masks = {"action_masks": info["action_mask"]} if masked else {}
        actions = model.predict(observations, deterministic=True, **masks)[0]
        observations, rewards, done, _, info = envs.step(actions)
        total += rewards[running].sum()
        running &= ~done
    return total / _EPISODES


def _stock(make: Callable[[str, int], Any], name: str, untuned: bool = False) -> Method:
    """Return the method that trains the Stable-Baselines3 learner `make` on each family."""
    steps, masked = 100_000 if untuned else BUDGET, make is learners.maskable_ppo

    def train(folder: Path) -> tuple[Any, Any]:
        agents, records = {}, {}
        for family in ["routes"] if untuned else FAMILIES:
            how = partial(make, family), partial(_validate, family)
            names, records[family] = sb3_runs(folder / f"{name}-{family}", *how, steps)
            agents[family] = [each + ":decisions=checkpoint" * masked for each in names]
        return agents, records

    if untuned:  # It is only an example for the manual, so it has no track and is not published.
        return Method(None, train, task="routes")
    return Method("scratch", train, steps, ranked=not masked)


def _linear(_: Path) -> tuple[Any, Any]:
    weights = {name: [floors.evolve(name, seed) for seed in range(RUNS)] for name in FAMILIES}
    return {name: [floors.linear(w, name) for w in own] for name, own in weights.items()}, None


def _cope_train(folder: Path) -> tuple[Any, Any]:
    runs = {f: cope_agents.train(f, folder / f"train-{f}", steps=BUDGET) for f in FAMILIES}
    return {family: cope_agents.make("ppo", path=policy) for family, policy in runs.items()}, None


def _pair(general: Callable[[], Any], specialist: str) -> Callable[[Path], tuple[Any, Any]]:
    """Return a `train` that gives search15 to `specialist`, and the other families to `general`.

    A learner brings a model for each family, so this is only fair to the agents that do not learn.
    """
    return lambda _: (dict.fromkeys(FAMILIES, general()) | {"search15": specialist}, None)


def _with(track: str, general: str, specialist: str) -> Method:
    return Method(track, _pair(lambda: f"published:{general}", f"published:{specialist}"))


_METHODS = {
    **dict.fromkeys(
        [STRONGEST, "max-let-dp", "de-bgs", "mcts:blocks=true", "mcts"], Method("hand-built")
    ),
    "always-0": Method("hand-built", ranked=True),
    "restart-search15": Method("hand-built", task="search15"),
    LAST_PLACE: Method("hand-built", task="search15", ranked=True),
    "one-line-rule": Method("hand-built", _pair(floors.rule, LAST_PLACE), ranked=True),
    "linear": Method("scratch", _linear, BUDGET, about="38 weights", ranked=True),
    "sb3-ppo": _stock(learners.ppo, "PPO"),
    "sb3-a2c": _stock(learners.a2c, "A2C"),
    "sb3-dqn": _stock(learners.dqn, "DQN"),
    "sb3-maskable-ppo": _stock(learners.maskable_ppo, "MaskablePPO"),
    "sb3-ppo-defaults": _stock(learners.untuned_ppo, "PPO-defaults", untuned=True),
    "sb3-dqn-defaults": _stock(learners.untuned_dqn, "DQN-defaults", untuned=True),
    **dict.fromkeys(["ppo", "ppo:search=64"], Method("open")),
    "ppo-search15": Method("open", task="search15"),
    "cope-train": Method("open", _cope_train, BUDGET, about="a million steps"),
    "ppo+ppo-search15": _with("open", "ppo", "ppo-search15"),
    "ppo:search=64+ppo-search15": _with("open", "ppo:search=64", "ppo-search15"),
    "best-hand-built": _with("hand-built", STRONGEST, "restart-search15"),
}


def _learned(records: Records) -> str:
    """Return the table of docs/learning.md."""

    def cell(name: str, family: str) -> str:
        own = records.get(name, {}).get("tasks", {}).get(family)
        share = own and family != "search15" and f" ({own['success'] / own['upper_bound']:.1%})"
        return f"{own['success']:.3f}{share or ''}" if own else ""

    labels = {
        "sb3-ppo-defaults": "PPO, defaults, 100,000 steps",
        "sb3-dqn-defaults": "DQN, defaults, 100,000 steps",
        "sb3-ppo": "PPO, recommended, a million steps",
        "always-0": "always action 0",
        LAST_PLACE: "always execute for the last of 20 places",
    }
    rows = ([label, *(cell(name, family) for family in FAMILIES)] for name, label in labels.items())
    return pages.table(
        ["success (share of the optimum)", *(f"`{name}`" for name in FAMILIES)], rows
    )


def _tables(records: Records) -> list[tuple[str, str, str]]:
    return [
        ("docs/benchmark.md", "leaderboard", pages.scores(BOARD, records)),
        ("docs/learning.md", "learned", _learned(records)),
    ]


def _draw(records: Records, root: Path) -> None:
    figure = new_figure(11, 4.2)
    trained = {
        k: v["training"] for k, v in records.items() if "training" in v and _METHODS[k].track
    }
    for axes, (family, count) in zip(figure.subplots(1, 3), _VALIDATION.items(), strict=True):
        lines = cope_agents.compare(family, "de-bgs,always-0", split="validation", count=count)
        levels = {"optimum; on search15, with hindsight": lines["summary"][0]["upper_bound"]}
        levels |= {line["agent"]: line["success"] for line in lines["summary"]}
        curves = {name: [run["curve"] for run in own[family]] for name, own in trained.items()}
        draw_curves(axes, curves, levels)
        axes.set(title=family, ylim=(0.75 * min(levels.values()), None))
    figure.axes[0].set_ylabel("success on validation instances")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    save_figure(figure, root / "docs" / "pictures" / "learning.png", overwrite=True)


BOARD = Board("benchmark", "docs/leaderboard.json", _METHODS, _tables, _draw)
