"""Timing planners on tasks, for `cope measure`."""

import warnings
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from cope_agents.portfolio.running.crew import MAX_OUTPUT, Crew, describe_failure
from cope_agents.portfolio.running.journal import Journal
from cope_agents.portfolio.running.planners import Planner
from cope_agents.portfolio.running.programs import launching
from cope_gym.checks.errors import quote


class _MeasuringCrew(Crew):
    def on_end(self, name: str) -> None:
        """Do nothing, since `measure` cleans up, and warns only of a planner's first failure."""


def measure(
    pairs: Sequence[tuple[str, str]],
    planners: Mapping[str, Planner],
    limit: float,
    jobs: int,
    journal: Journal,
    progress: Callable[[int], None],
) -> None:
    """Run each (task, planner) for up to `limit` seconds, `jobs` at once, and write its row."""
    waiting, warned = deque(enumerate(pairs)), set[str]()
    commands: dict[str, Planner] = {}
    running: dict[str, tuple[str, str, float]] = {}  # Each job's task, planner and start time.
    with launching() as launcher:
        crew = _MeasuringCrew(launcher, commands.__getitem__, MAX_OUTPUT, eager=True)
        while waiting or running:
            while waiting and len(running) < jobs:
                number, (task, name) = waiting.popleft()
                commands[job := str(number)] = planners[name].on(Path(task).absolute())
                crew.run(job)
                running[job] = task, name, crew.now()
            crew.wait(min(began for *_, began in running.values()) + limit)
            for job, (*_, began) in running.items():
                if crew.now() >= began + limit:
                    crew.pause(job)
                    crew.verdicts.setdefault(job, "timeout")
            ended = [job for job in running if crew.has_ended(job)]
            for job in ended:
                task, name, began = running.pop(job)
                time = max(crew.found[job] - began, 0) if job in crew.found else crew.spent[job]
                status = crew.verdicts[job] if time < limit else "timeout"
                journal.add(task, name, limit if status == "timeout" else time, status)
                if status == "failed" and name not in warned:
                    warned.add(name)
                    words = describe_failure(commands[job], crew.report(job))
                    warnings.warn(f"on {task}, planner {quote(name)} {words}", stacklevel=2)
            for job in ended:  # This can take a moment, so the rows are written first.
                crew.dismiss(job)
                del commands[job]
                progress(len(pairs) - len(waiting) - len(running))
