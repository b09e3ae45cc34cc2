"""Fit the table of the live agent `auto`, by an evolution strategy. It takes about ten minutes.

    python scripts/tune_auto.py agents/cope_agents/live/auto.json

Each episode is played twice, with the settings shifted one way and the other by the same noise. The
difference of the rewards, times that noise, times the episode's mean traits, estimates the gradient
for the whole table.
"""

import argparse
import gc
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from random import Random

import numpy as np
from regimes import problems
from regimes.catalogue import JOBS, Dealt, Own, Scaled

import cope_gym
from cope_agents.live.auto import SETTINGS, AutoPilot
from cope_agents.live.features import SIGNS, TRAITS
from cope_gym.files.atomic import write_atomically
from cope_gym.live.catalogue import EXTRA, TRAINING
from cope_gym.live.episode import Episode
from cope_gym.live.space import PLANNED, SEARCHING

# Each source of episodes, with its weight.
MIX: dict[Callable[[int], Dealt], int] = {
    Scaled(): 38,
    Scaled(TRAINING, (0.3, 2.5), (0.25, 2)): 22,
    Scaled(TRAINING, (0.7, 1.5), (4, 16)): 8,
    Scaled(EXTRA, (0.5, 2), (0.25, 1.5)): 12,
    Own(problems.labyrinth, (8, 28), (1, 12), (1.05, 2), (0.7, 2)): 3,
    Own(problems.field, (15, 150), (0.5, 12), (1.03, 2.5), (0.3, 2.5)): 3,
    Own(problems.slope, (10, 200), (0.7, 16), (1.03, 2), (0.5, 2)): 3,
    Own(problems.ridge, (15, 150), (1, 16), (1.05, 2.5), (0.5, 2)): 2,
    Own(problems.switches, (9, 13), (1, 32), (1.1, 4), (0.7, 2)): 3,
    Own(problems.web, (100, 2000), (1, 32), (1.1, 4), (0.7, 4)): 3,
    Own(problems.packing, (10, 25), (1, 32), (1.1, 4)): 2,
    Own(JOBS, (1, 1), (1, 32), (1.1, 4)): 2,
}
LONG = 2500  # An episode with room for more expansions than this is played the more seldom.
HASTE = 0.2  # What it costs to arrive only at the deadline, which leaves no time for surprises.
REPLAYS = 6  # An episode whose outcome the noise changes is played up to so many times.
RATES = 0.035, 0.008  # The learning rate falls from the first to the second.
TRAIT_RATE, DECAY = 0.3, 0.002  # A trait's weights learn more slowly, and decay to the first guess.

# The first guess, as the settings on an average problem. Those left out are 0.
GUESS = {
    **{"g": -1.5, "slowness": -0.5, "potential": -0.7, "regret": -1.7, "plateau": -0.9},
    **{"ties": -2.2, "late": 1, "heading_g": -1.5, "heading_plateau": -0.5, "always": 0.5},
    **{"certainty": 0.5, "share": 0.5, "recent": 0.5, "depth": 0.5, "way_back": 1, "closing": 1},
    **{"slack": -0.8, "spare": -0.8, "forecast": -0.5, "speed": -0.5, "elapsed": 0.5},
}
GUESSED_TRAITS = {
    "always": {"one_way": -0.3, "danger": -0.5, "scheduled": 1.2, "instant": 1, "budget": -0.3},
    "g": {"scheduled": 0.5, "stall": -0.5},
    "level": {"one_way": 0.5},
}
_CONSTANT, _STALL = TRAITS.index("constant"), TRAITS.index("stall")


def first_guess() -> np.ndarray:
    rows = [{"constant": GUESS.get(name, 0)} | GUESSED_TRAITS.get(name, {}) for name in SETTINGS]
    return np.array([[row.get(trait, 0.0) for trait in TRAITS] for row in rows])


def free_weights() -> np.ndarray:
    """[SETTINGS, TRAITS]: 1 where a weight is fitted. Few are, since each adds noise."""

    def free(setting: str, trait: str) -> bool:
        if setting in SIGNS[1:]:
            return trait in ("constant", "one_way", "danger", "budget", "length")
        minor = setting.startswith(("heading", "temperature", "ties", "late"))
        return not minor or trait in ("constant", "one_way")

    return np.array([[free(setting, trait) for trait in TRAITS] for setting in SETTINGS], float)


def episodes(draw: Random) -> Iterator[Dealt]:
    while True:
        source = draw.choices(list(MIX), list(MIX.values()))[0]
        _, deadline, rate = dealt = source(draw.choice(cope_gym.SEEDS["train"]))
        if draw.random() * deadline * rate <= LONG:
            yield dealt


def play(pilot: AutoPilot, dealt: Dealt, traits: np.ndarray) -> float:
    """Return the reward, and add the traits at each decision to `traits`."""
    search = Episode(*dealt)
    while search.status == SEARCHING:
        search.step(pilot(search))
        traits += pilot.scratch.traits
    if search.status != PLANNED:
        return 0.0
    return 1 - HASTE * search.expected(search.aim()) / search.deadline


def tune(pairs: int, seed: int) -> np.ndarray:
    """Return the mean of the table over the second half of the pairs of episodes."""
    generator, dealer = np.random.default_rng(seed), episodes(Random(seed))
    table, guess, mean, free = first_guess(), first_guess(), first_guess(), free_weights()
    sizes = {"h": 0.25, "stretch": 0.25} | dict.fromkeys(SIGNS[1:], 0.35)
    noise = np.array([sizes.get(setting, 0.55) for setting in SETTINGS])
    rates, decay = TRAIT_RATE * free, np.full(len(TRAITS), DECAY)
    rates[:, _CONSTANT], decay[_CONSTANT] = 1, DECAY / 10
    pilot, wanted, played = AutoPilot(table), 0, 0
    for pair in range(pairs):
        if not wanted or played == REPLAYS:
            dealt, wanted, played = next(dealer), 1, 0
        # The stall changes within an episode, so its mean would not do. It gets its own noise.
        shift, traits, rewards = np.zeros_like(table), np.zeros(len(TRAITS)), []
        shift[:, _CONSTANT], shift[:, _STALL] = generator.normal(size=(2, len(noise))) * noise
        shift[:, _STALL] *= free[:, _STALL] / 2
        for sign in (1, -1):
            pilot.table[:] = table + sign * shift
            rewards.append(play(pilot, dealt, traits))
        direction = np.outer(shift[:, _CONSTANT], traits / max(traits[_CONSTANT], 1))
        direction[:, _STALL] = 4 * shift[:, _STALL]
        gain, rate = (
            (rewards[0] - rewards[1]) / 2,
            RATES[0] * (RATES[1] / RATES[0]) ** (pair / pairs),
        )
        table += rate * rates * (gain * direction - decay * (table - guess))
        mean += (table - mean) / max(pair - pairs // 2, 1)
        wanted, played = wanted - 1 + 3 * (min(rewards) == 0 < max(rewards)), played + 1
        if pair % 10_000 == 0:
            print(f"{pair:,} of {pairs:,} pairs", flush=True)
    return mean


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the file to write; it is replaced")
    parser.add_argument("--pairs", type=int, default=200_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    gc.set_threshold(100_000)  # The tasks' caches make each collection slow.
    table = tune(arguments.pairs, arguments.seed).round(2).tolist()
    rows = ({trait: w for trait, w in zip(TRAITS, row, strict=True) if w} for row in table)
    lines = (f' "{name}": {json.dumps(row)}' for name, row in zip(SETTINGS, rows, strict=True))
    write_atomically(arguments.out, "{\n" + ",\n".join(lines) + "\n}\n", overwrite=True)


if __name__ == "__main__":
    main()
