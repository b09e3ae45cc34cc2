"""The mixtures of families on which the shipped policy `ppo` is trained."""

import random

from cope_gym import Action, Instance, Process


def _shares(times: list[int], total: float, source: random.Random) -> dict[int | str, float]:
    """Return a random distribution over `times`, whose probabilities sum to `total`."""
    weights = [0.1 + source.random() for _ in times]
    return {time: total * w / sum(weights) for time, w in zip(times, weights, strict=True)}


def varied(seed: int) -> Instance:
    """Make a small instance with what the families lack: certainties and empty prefixes."""
    source = random.Random(seed)
    longest = source.choice([4, 12, 24])
    actions: dict[str, Action] = {}
    ends: dict[str, int] = {}
    processes = []
    for _ in range(source.randint(2, 6)):
        prefix, name, end = [], "", 0
        for _ in range(source.choice([0, 1, 1, 1, 2, 2, 2, 3])):
            name += source.choice("abc")
            if name not in actions:
                duration, start = source.randint(1, longest), end + source.randint(0, 10)
                fixed = Action(duration, start, start + duration + source.randint(0, 2))
                actions[name] = fixed if source.random() < 0.3 else Action(duration)
                ends[name] = max(end, actions[name].earliest_start) + duration
            prefix.append(name)
            end = ends[name]
        never = source.choice([0.0, 0.8 * source.random()])
        times = _shares(source.sample(range(1, 17), source.randint(1, 3)), 1 - never, source)
        deadlines = source.sample(range(end - 8, end + 17), source.randint(1, 3))
        processes.append(Process(times | {"never": never}, _shares(deadlines, 1, source), prefix))
    return Instance(processes, actions, f"varied-{seed}")


_VARIED = f"{__name__}:varied:max_processes=6:max_actions=18"

# For the warm start, so all of these are quick to solve. A family that is listed more often is
# drawn more often.
SOLVABLE = [
    *["routes"] * 24,
    *[f"routes:num_processes={count}" for count in (5, 6, 10, 12)],
    *["routes:timetabled=0.3"] * 3,
    "routes:num_processes=4:timetabled=0.7",
    *[_VARIED] * 5,
    "puzzle15:num_processes=5:action_duration=2",
    "puzzle15:num_processes=10",
    "puzzle15:num_processes=12:action_duration=1",
    "puzzle15:num_processes=20",
    "puzzle15:num_processes=20:action_duration=2",
]

# For PPO, which needs no solver.
MIXTURE = [
    *["deadends"] * 10,
    *[f"deadends:num_processes={count}" for count in (6, 14, 20, 30)],
    *["routes"] * 4,
    *[f"routes:num_processes={count}" for count in (16, 32)],
    "routes:num_processes=12:timetabled=0.5",
    _VARIED,
    "puzzle15",
    "puzzle15:num_processes=40:action_duration=2",
]
