"""The problem `errands`: deliver parcels with a small van, and visit some towns (the sights).

The roads, the van's capacity and any limit on fuel are drawn anew for each problem. The heuristic
is the length of a relaxed plan, like FF's, so it has long plateaus. A state holds the van's town,
each parcel's town, a bit for each sight that is still to be seen, and the fuel used.
"""

import numpy as np

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems.common import digit, digits, offer, ones, with_digit, world_of

_TOWNS, _PARCELS = 15, 9
_ABOARD, _SIGHTS = _TOWNS, 4 * (1 + _PARCELS)
_FUEL = _SIGHTS + _TOWNS
WORLD = world_of(
    *(("towns", "i8"), ("parcels", "i8"), ("room", "i8"), ("goal", "i8"), ("tank", "i8")),
    # [from, to]: a bit for each town on a shortest path, except the first
    ("ways", "i8", (_TOWNS, _TOWNS)),
)
ACTIONS = [
    *(f"drive to {town}" for town in range(_TOWNS)),
    *(f"{verb} {parcel + 1}" for verb in ("load", "unload") for parcel in range(_PARCELS)),
]


@inner
def _build_roads(world: Record) -> None:
    """Draw a connected road map, and find all shortest paths by Floyd and Warshall's method."""
    ways, span, more = world.ways, range(world.towns), uniform(world) ** 4
    for town in span:
        link, ways[town, town] = between(world, max(town - 4, 0), max(town - 1, 0)), 0
        for other in range(town):
            joined = other == link or uniform(world) < more
            ways[town, other], ways[other, town] = (1 << other, 1 << town) if joined else (-1, -1)
    for middle in span:
        for town in span:
            for other in span:
                way = ways[town, middle] | ways[middle, other]
                if way >= 0 and (ways[town, other] < 0 or ones(way) < ones(ways[town, other])):
                    ways[town, other] = way


@inner
def _tour(world: Record, state: int) -> tuple[int, int]:
    """Return the numbers of actions and of drives in a plan that always does the nearest errand."""
    count, drives = 0, 0
    while estimate(world, state):
        here, room, best = digit(state, 0, 4), _room(world, state), (99, 0, state)
        for errand in range(1, 1 + world.parcels + world.towns):
            town, after = errand - 1 - world.parcels, state
            if town < 0:
                town, home = digit(state, errand, 4), digit(world.goal, errand, 4)
                if town == home or (town != _ABOARD and not room):
                    continue
                after = with_digit(state, errand, 4, home if town == _ABOARD else _ABOARD)
                town = home if town == _ABOARD else town
            elif not state >> _SIGHTS + town & 1:
                continue
            if ones(world.ways[here, town]) < best[0]:
                best = ones(world.ways[here, town]), town, after
        length, town, after = best
        count, drives = count + length + (after != state), drives + length
        state = with_digit(after, 0, 4, town) & ~(world.ways[here, town] << _SIGHTS)
    return count, drives


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    while True:
        world.tank = 0
        world.towns, world.room = between(world, 4, _TOWNS), between(world, 1, 4)
        world.parcels, state, world.goal = max(between(world, -2, _PARCELS), 0), 0, 0
        _build_roads(world)
        for parcel in range(1, 1 + world.parcels):
            state = with_digit(state, parcel, 4, between(world, 0, world.towns - 1))
            world.goal = with_digit(world.goal, parcel, 4, between(world, 0, world.towns - 1))
        share = max(2 * uniform(world) - 0.8, 0.0)
        for town in range(1, world.towns):
            state |= (uniform(world) < share) << _SIGHTS + town
        count, drives = _tour(world, state)
        if 10 <= count <= 45:
            # A tank of 0 means unlimited fuel.
            world.tank = drives + between(world, 0, 2) if uniform(world) < 0.4 else 0
            return state, float(count), count


@inner
def _room(world: Record, state: int) -> int:
    """Return how many more parcels the van can take."""
    room = world.room
    for parcel in range(1, 1 + world.parcels):
        room -= digit(state, parcel, 4) == _ABOARD
    return room


@inner
def _range(world: Record, state: int) -> int:
    """Return how many more drives the fuel allows."""
    return world.tank - (state >> _FUEL) if world.tank else _TOWNS


@inner
def steps(world: Record, state: int, out: Record) -> None:
    here, room = digit(state, 0, 4), _room(world, state)
    for town in range(world.towns):
        if world.ways[here, town] == 1 << town and _range(world, state):
            after = with_digit(state, 0, 4, town) & ~(1 << _SIGHTS + town)
            offer(out, town, after + (min(world.tank, 1) << _FUEL), 1.0)
    for parcel in range(1, 1 + world.parcels):
        if digit(state, parcel, 4) == _ABOARD:
            offer(out, _TOWNS + _PARCELS + parcel - 1, with_digit(state, parcel, 4, here), 1.0)
        elif digit(state, parcel, 4) == here and room:
            offer(out, _TOWNS + parcel - 1, with_digit(state, parcel, 4, _ABOARD), 1.0)


@inner
def estimate(world: Record, state: int) -> float:
    needed, handling, passed = state % 2**_FUEL >> _SIGHTS, 0, 0
    for parcel in range(1, 1 + world.parcels):
        town, home = digit(state, parcel, 4), digit(world.goal, parcel, 4)
        if town != home:
            needed, handling = needed | 1 << town | 1 << home, handling + 1 + (town != _ABOARD)
    for town in range(world.towns):
        way = world.ways[digit(state, 0, 4), town] * (needed >> town & 1)
        if world.tank and ones(way) > _range(world, state):
            return np.inf
        passed |= way
    return float(handling + ones(passed))


def board(world: Record, state: int) -> list[str]:
    """Draw a line for each town and one for the van's load, with van, sight and parcels."""
    places, homes = (digits(each, 1 + world["parcels"], 4) for each in (state, world["goal"]))
    return [
        " @"[town == places[0]]
        + " *"[state >> _SIGHTS + town & 1]
        + "".join(
            "o" if at == town != home else "G" if at == town else "+" if home == town else " "
            for at, home in zip(places[1:], homes[1:], strict=True)
        )
        for town in (*range(world["towns"]), _ABOARD)
    ]
