"""The protocol `cope-benchmark/1`. Papers cite it, so a change to any figure needs a new name."""

from typing import Any, NamedTuple

from cope_gym.checks import specs
from cope_gym.checks.errors import unknown, unknown_option

PROTOCOL = "cope-benchmark/1"
SPLITS = "test", "validation"
SEED = 0
EPISODES = 32  # On each instance, for an agent that cannot be scored exactly.


class Task(NamedTuple):
    name: str
    source: str  # where its instances come from: the first `instances` of a split
    instances: int
    yardstick: str = "optimum"
    episodes: int = EPISODES  # with `reward="expected"`, or else on the instance's recorded draw
    sampled: bool = False  # whether deterministic agents play those episodes too

    @property
    def family(self) -> str:
        """What a learner trains on."""
        return specs.parse(self.source)[0]


TASKS = {
    task.name: task
    for task in (
        Task("routes", "routes", 200),
        Task("deadends", "deadends", 100),
        Task("search15", "search15", 2000, "success possible", episodes=2),
        Task("routes-40", "routes:num_processes=40", 100),
        # An exact score takes a second an instance for the quickest agents, and minutes for the
        # strongest. One episode deviates by 0.06, so these 800 leave 0.4 points of the score.
        Task("deadends-30", "deadends:num_processes=30", 200, "upper bound", 4, sampled=True),
    )
}
FAMILIES = tuple(dict.fromkeys(task.family for task in TASKS.values()))


def tasks_of(source: Any) -> list[Task]:
    """Those that `benchmark` or `benchmark:task=...` names. Any other source has none."""
    if not isinstance(source, str) or source.partition(":")[0].strip() != "benchmark":
        return []
    name, options = specs.parse(source)
    if name != "benchmark" and "=" not in source and name.partition(":")[2] in TASKS:
        raise unknown("source", source, [f"benchmark:task={task}" for task in TASKS])
    if name != "benchmark":  # A user's family, in a module of that name.
        return []
    for option in options.keys() - {"task"}:
        raise unknown_option(option, ["task"])
    if options and options["task"] not in TASKS:
        raise unknown("task", options["task"], TASKS)
    return [TASKS[options["task"]]] if options else list(TASKS.values())
