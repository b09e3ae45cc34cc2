"""Draw what the model of `search15` misses, and how `ppo-search15` plays instead."""

import argparse
from collections import defaultdict
from pathlib import Path
from statistics import fmean

import gymnasium as gym
import numpy as np

import cope_agents
import cope_gym
from cope_gym import Instance
from cope_gym.families.search15 import Search15
from cope_gym.pictures.figures import new_figure, save_figure

AGENTS = "optimal", "ppo-search15"
MOVES = {"up": -4, "down": 4, "left": -1, "right": 1}
GROUPS = "least f", "higher f", "others, if the\nfavourite does", "others, if it\ndoes not"
SOON = 30  # expansions


def f_value(board: list[int], path: tuple[str, ...]) -> int:
    tiles = list(board)
    for move in path:
        blank = tiles.index(0)
        tiles[blank], tiles[blank + MOVES[move]] = tiles[blank + MOVES[move]], 0
    moved = ((cell, tile) for cell, tile in enumerate(tiles) if tile)
    return len(path) + sum(abs(c // 4 - t // 4) + abs(c % 4 - t % 4) for c, t in moved)


def computation(name: str, seeds: range) -> list[list[int]]:
    """For each board, the process that had each unit."""
    env, agent, found = gym.make("CoPE-Search15-v0"), cope_agents.make(name), []
    for seed in seeds:
        env.reset(options={"instance_seed": seed})
        agent.reset(env.get_wrapper_attr("instance"))
        units, done = [], False
        while (
            not done and (action := agent.act(state := env.get_wrapper_attr("state"))) is not None
        ):
            units += [action] * (action < state.shape[0])
            done = env.step(action)[2]
        found.append(units)
    return found


def finishing(instance: Instance) -> np.ndarray:
    """[process, 2]: of finishing soon, the model's probability and what happened."""
    times = instance.draws[0].completion_times
    return np.array(
        [
            (sum(p for t, p in process.completion_time.items() if _soon(t)), _soon(time))
            for process, time in zip(instance.processes, times, strict=True)
        ]
    )


def _soon(time: int | str) -> bool:
    return isinstance(time, int) and time <= SOON


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/search15.png"))
    parser.add_argument("--count", type=int, default=1000, help="validation boards")
    parser.add_argument("--overwrite", action="store_true")
    arguments = parser.parse_args()

    family, seeds = (
        Search15(),
        cope_gym.SEEDS["validation"][: arguments.count],
    )
    played = {name: computation(name, seeds) for name in AGENTS}
    rates: dict[str, list[np.ndarray]] = defaultdict(list)
    tried: dict[str, list[int]] = defaultdict(list)
    on_least: dict[str, list[bool]] = defaultdict(list)
    for k, seed in enumerate(seeds):
        instance = family(seed)
        f = np.array([f_value(family.board(seed), p.prefix) for p in instance.processes])
        least, soon = f == f.min(), finishing(instance)
        favourite = soon[:, 0].argmax()
        rates[GROUPS[0]] += list(soon[least])
        rates[GROUPS[1]] += list(soon[~least])
        rates[GROUPS[2 if soon[favourite, 1] else 3]] += list(np.delete(soon, favourite, 0))
        for name in AGENTS:
            tried[name].append(len(set(played[name][k])))
            on_least[name] += least[played[name][k]].tolist()
    figure = new_figure(11, 3.8)
    left, middle, right = figure.subplots(1, 3, width_ratios=[2.6, 1, 1])
    means, places = (
        np.array([np.mean(rates[key], axis=0) for key in GROUPS]),
        np.arange(len(GROUPS)),
    )
    for k, label in enumerate(("the model", "really")):
        left.bar_label(left.bar(places + 0.4 * k - 0.2, means[:, k], 0.4, label=label), fmt="%.2f")
    left.set_xticks(places, GROUPS)
    left.set_title(f"An open node finishes within {SOON} expansions")
    left.legend()
    for axes, title, found in (
        (middle, "Nodes tried in an episode", tried),
        (right, "Share of units on least f", on_least),
    ):
        bars = axes.bar(AGENTS, [fmean(found[name]) for name in AGENTS], color="grey")
        axes.bar_label(bars, fmt="%.2f")
        axes.set_title(title)
    for axes in figure.axes:
        axes.margins(y=0.12)
    save_figure(figure, arguments.out, arguments.overwrite)


if __name__ == "__main__":
    main()
