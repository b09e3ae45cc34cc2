"""Per value of h, how many expansions A* needs and how long its solutions are."""

import json
from collections import Counter, defaultdict
from functools import cache
from pathlib import Path

from cope_gym.families.puzzle_search import Search, a_star, new_search, walk
from cope_gym.kernel import rng
from cope_gym.kernel.jit import kernel

PATH = Path(__file__).parents[1] / "data" / "puzzle15.json"

_WALK = 50
_FIRST_SEED = 2**40  # Beyond every instance's seed.

Histograms = dict[int, dict[str, dict[int, int]]]  # h -> "expansions" or "lengths" -> counts


@kernel
def _solve(search: Search, seed: int) -> tuple[int, int, int]:
    rng.seed_stream(search.tally[0], seed)
    walk(search.nodes[0], _WALK, 0, search.tally[0])
    length = a_star(search, len(search.nodes), len(search.nodes))
    return int(search.nodes[0].h), search.tally[0].expansions, length


def measure(boards: int = 10_000) -> Histograms:
    """Solve `boards` boards, each a 50-step random walk from the goal."""
    search = new_search(2**16)
    expansions: dict[int, Counter[int]] = defaultdict(Counter)
    lengths: dict[int, Counter[int]] = defaultdict(Counter)
    for seed in range(_FIRST_SEED, _FIRST_SEED + boards):
        while (solved := _solve(search, seed))[2] < 0:
            search = new_search(4 * len(search.nodes))
        h, expanded, length = solved
        expansions[h][expanded] += 1
        lengths[h][length] += 1
    return {
        h: {
            "expansions": dict(sorted(expansions[h].items())),
            "lengths": dict(sorted(lengths[h].items())),
        }
        for h in sorted(expansions)
    }


@cache
def shipped() -> Histograms:
    def whole_keys(pairs: list[tuple[str, object]]) -> dict[int | str, object]:
        return {int(key) if key.isdigit() else key: value for key, value in pairs}

    return json.loads(PATH.read_bytes(), object_pairs_hook=whole_keys)
