"""`run_planners`."""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from cope_agents.baselines.scheduled.reading import load_schedule
from cope_agents.baselines.scheduled.schedule import Schedule, positive
from cope_agents.portfolio.executive.executive import Executive
from cope_agents.portfolio.running.by_executive import ExecutiveRun, process_names
from cope_agents.portfolio.running.by_schedule import ScheduleRun
from cope_agents.portfolio.running.commands import Command, Commands, split_command
from cope_agents.portfolio.running.crew import Crew
from cope_agents.portfolio.running.programs import launching
from cope_gym.checks import values
from cope_gym.checks.errors import CopeError, located, quote

MAX_OUTPUT = 8 * 2**20


@dataclass(frozen=True)
class Outcome:
    """`winner` is the name of the planner whose plan came in time, or None.

    `seconds` is when it was found, or when the run ended, and `output` is what the winner printed,
    or its end if `truncated`. `actions` were started, each {"action", "seconds"}, and `remaining`
    are the rest of the winner's prefix. `planners` has each one that was started, with the
    "seconds" that it ran and its exit "status", which is None if it had not ended.
    """

    winner: str | None
    seconds: float
    output: str = field(repr=False)
    truncated: bool
    actions: list[dict[str, Any]]
    remaining: tuple[str, ...]
    planners: dict[str, dict[str, Any]]


def run_planners(
    plan: Schedule | Executive | str | PathLike[str],
    planners: Mapping[str, Command],
    *,
    act: Callable[[str], Any] | Command | None = None,
    unit: float | None = None,
    success: int | Collection[int] = 0,
    max_output: int = MAX_OUTPUT,
) -> Outcome:
    """Run real programs by a schedule, its file, or an `Executive`, until one finds a plan in time.

    `planners` maps each process's name to its command, as text or a list of arguments. A planner
    has found a plan if its exit status is among `success`. The last `max_output` bytes that it
    printed are kept. However this ends, all the planners' processes have ended by then.

    `act(name)` must start an action and return at once. If `act` is a command, it is run with the
    name as its last argument, for one action after another, and is waited for at the end.

    `unit` is how many seconds one unit of the plan's time lasts. A schedule's default is 1, and an
    `Executive` has none.
    """
    with running(plan, planners, act, unit, success, max_output) as outcome:
        return outcome


@contextmanager
def running(
    plan: Any,
    planners: Mapping[str, Command],
    act: Any,
    unit: float | None,
    success: Any,
    max_output: int,
    on_action: Callable[[float, str], None] = lambda *_: None,
) -> Iterator[Outcome]:
    """As `run_planners`, but gives the outcome at once, while actions may still be going on."""
    if isinstance(plan, str | PathLike):
        plan = load_schedule(plan)
    elif isinstance(plan, Schedule):
        plan = Schedule(plan.steps, plan.deadline)  # Its steps may have been edited.
    elif not isinstance(plan, Executive):
        raise CopeError(f"expected a schedule, its file or an Executive, not {quote(plan)}")
    elif unit is None:
        raise CopeError("give the unit: how many seconds one unit of the instance lasts")
    elif plan.winner is not None:
        raise CopeError("this Executive has a winner already; make one for each run")
    unit = 1 if unit is None else positive(unit, "unit")
    several = isinstance(success, Collection) and not isinstance(success, str)
    statuses = {values.whole(s, "success", 0, 255) for s in (success if several else [success])}
    if not statuses:
        raise CopeError("success must hold an exit status")
    max_output = values.whole(max_output, "max_output", 1, 2**30)
    commands = Commands(planners)
    commands.require(plan.processes if isinstance(plan, Schedule) else process_names(plan))
    if act is not None and not callable(act):
        with located("act"):
            act = split_command(act)

    with launching() as launcher:
        crew = Crew(launcher, commands, act, on_action, statuses, max_output)
        remaining: tuple[str, ...] = ()
        if isinstance(plan, Schedule):
            winner = ScheduleRun(plan, unit, crew, commands.names).play()
        else:
            winner, remaining = ExecutiveRun(plan, unit, crew).play(), plan.remaining
        crew.stop_planners()
        yield _outcome(crew, winner, remaining)
        crew.finish_actions()


def _outcome(crew: Crew, winner: str | None, remaining: tuple[str, ...]) -> Outcome:
    seconds, output, truncated = crew.now(), "", False
    if winner is not None:
        seconds, output, ending = crew.found[winner], crew.output(winner), crew.endings[winner]
        if truncated := ending.printed > len(ending.output):
            warnings.warn(
                f"planner {quote(winner)} printed {ending.printed:,} bytes, and only the last "
                f"{len(ending.output):,} were kept; raise the maximum output to keep more",
                stacklevel=2,
            )
    statuses = {name: ending.status for name, ending in crew.endings.items()}
    planners = {
        name: {"seconds": round(spent, 4), "status": statuses.get(name)}
        for name, spent in crew.spent.items()
    }
    actions = [{"action": name, "seconds": round(at, 4)} for at, name in crew.actions]
    return Outcome(winner, round(seconds, 4), output, truncated, actions, remaining, planners)
